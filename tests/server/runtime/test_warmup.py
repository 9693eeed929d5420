"""Ready means warmed up, and no client can make the server compile."""

import subprocess
import sys
from typing import Literal

import pytest

from streamfront import Config, ConfigError
from streamfront.core.audio_format import AudioFormat
from streamfront.stages import Design, Row, Signal, Stage, Writes, kernel
from streamfront_server import ServerSettings
from streamfront_server.runtime import limits
from streamfront_server.runtime.warmup import kernels

CHECK = """
import gc
import numpy as np
from streamfront import PRESETS, ConfigError, Pipeline
from streamfront.native import compiler
from streamfront.native.kernel import Kernel
from streamfront.presets.outputs import SUPPLIERS
from streamfront_server.runtime.warmup import is_warm, warm_up

warm_up()
kernels = [thing for thing in gc.get_objects() if type(thing) is Kernel]
cold = [kernel.__wrapped__.__qualname__ for kernel in kernels if not is_warm(kernel)]
assert len(kernels) > 10 and not cold, cold

compiler._build = None  # from here on, to load or compile anything is an error
for name, config in PRESETS.items():
    outputs = [*config.outputs, *(output for output in SUPPLIERS if "." not in output)]
    for rate in (8000, 16_000):
        pipe = Pipeline(name, sample_rate=44_100, analysis_rate=rate, outputs=outputs, encoding="f32le")
        pipe.push(np.zeros(4410, np.float32))
        Pipeline.restore(pipe.snapshot()).flush()
Pipeline("clean", sample_rate=44_100, channels=2, reference_channel=1).push(bytes(17_640))
"""


def test_warming_up_leaves_no_built_in_kernel_cold():
    done = subprocess.run([sys.executable, "-c", CHECK], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_stage_that_was_not_warmed_up_is_refused():
    @kernel
    def _late(features: Row) -> None:
        features[0] = 0

    class Late(Stage):
        type: Literal["late"] = "late"
        target: Writes = "features"

        def design(self, grid):
            return Design(_late, outputs=[Signal()])

    del Stage.types["late"]
    with pytest.raises(ConfigError, match="not compiled"):
        limits.build(Config(stages=[Late()]), None, AudioFormat(), ServerSettings())


def test_a_stage_from_a_script_that_was_never_imported_does_not_stop_the_warming():
    class Scripted(Stage):
        __module__ = "<run_path>"
        type: Literal["scripted"] = "scripted"

    try:
        assert len(kernels()) > 10
    finally:
        del Stage.types["scripted"]
