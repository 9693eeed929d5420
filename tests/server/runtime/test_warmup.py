"""Ready means warmed up, and no client can make the server compile."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Literal

import psutil
import pytest
from websockets.sync.client import connect

import streamfront_clients
from streamfront import Config, ConfigError, extract
from streamfront.core.audio_format import AudioFormat
from streamfront.stages import Design, Row, Signal, Stage, Writes, kernel
from streamfront_server import ServerSettings
from streamfront_server.runtime import limits
from streamfront_server.runtime.warmup import PAGE_OUTPUTS, kernels, warm_up
from tests.server.talk import END, eventually, hear, http, opened, rest, say, talk
from tests.support.serving import Server

RASTA = "multistream"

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


def server_that_lacks(name, folder, *flags):
    warm_up()
    (folder / "streamfront").mkdir(mode=0o700)
    for compiled in kernels():
        if name not in compiled.kept_at.name:
            shutil.copy(compiled.kept_at, folder / "streamfront")
    return Server(*flags, env={"NUMBA_CACHE_DIR": str(folder)})


def test_a_second_process_that_was_started_early_and_not_needed_is_ended(tmp_path):
    with server_that_lacks("program.run", tmp_path, "--workers=2") as server:
        commands = [" ".join(child.cmdline()) for child in psutil.Process(server.process.pid).children()]
        assert "is compiling" in server.log and not [command for command in commands if "or_compile" in command]


def test_a_first_start_opens_for_the_page_and_a_stream_that_needs_more_waits_and_is_told(tmp_path):
    """Only one small kernel is missing from this cache. Its compiler is held up, so that the stream must wait."""
    server, needy = server_that_lacks("rasta", tmp_path), {"type": "configure", "config": {"preset": RASTA}}
    try:
        process = psutil.Process(server.start(warm=False).process.pid)
        eventually(process.children)
        (helper,) = process.children()
        helper.suspend()
        assert http.get(f"{server.url}/readyz").json() == {"status": "compiling"}
        assert talk(server, bytes(9600), END, outputs=",".join(PAGE_OUTPUTS)).of("frames")
        told = connect(server.stream_url(), subprotocols=["streamfront", "streamfront.waiting"])
        with told, opened(server, preset=RASTA) as older:
            say(told, needy, bytes(9600), END)
            say(older, bytes(9600), END)
            while (notice := hear(told))["type"] != "waiting":
                pass
            assert notice["kernels"] == 1 and "first start" in notice["message"]
            helper.resume()
            rest(told).assert_gives(extract(bytes(9600), RASTA, sample_rate=16_000))
            assert rest(older).messages[0]["type"] == "ready"
        eventually(lambda: http.get(f"{server.url}/readyz").is_success and not process.children())
    finally:
        server.__exit__()


def test_the_page_asks_for_what_is_compiled_first():
    web = Path(streamfront_clients.__file__).with_name("web")
    assert f"SHOWN = {json.dumps(PAGE_OUTPUTS)}" in (web / "presets.js").read_text()
