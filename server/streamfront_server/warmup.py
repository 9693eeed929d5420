"""Load or compile every kernel before the first client, so that none of them waits for the compiler."""

from __future__ import annotations

import contextlib
import sys

from streamfront import PRESETS, ConfigError, Pipeline
from streamfront.native.kernel import Kernel
from streamfront.plan import Plan
from streamfront.presets.outputs import SUPPLIERS
from streamfront.protocol import FROM_CLIENT, FROM_SERVER, Query
from streamfront.stage import Stage


def warm_up() -> None:
    for name in PRESETS:
        Pipeline(name)
    for output in SUPPLIERS:
        with contextlib.suppress(ConfigError):  # not every output fits the default preset
            Pipeline(outputs=[output])
    # A stage may choose between kernels, and a type of stage may be in no preset.
    modules = {base.__module__ for stage in Stage.types.values() for base in stage.__mro__}
    for module in sorted({Plan.__module__, *modules}):
        for value in list(vars(sys.modules[module]).values()):
            if isinstance(value, Kernel):
                _ = value.compiled
    Pipeline.restore(Pipeline(sample_rate=48_000).snapshot()).push(bytes(9600))
    for models in ([Query], FROM_CLIENT.values(), FROM_SERVER.values(), Stage.types.values()):
        for model in models:
            model.model_rebuild()


def is_warm(step: object) -> bool:
    """Whether a stage's step can run with no compilation."""
    return not isinstance(step, Kernel) or "compiled" in vars(step)
