"""Load or compile every kernel before the first client, so that none of them waits for the compiler."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from types import ModuleType

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from streamfront import PRESETS, ConfigError, Pipeline
from streamfront.audio import pcm, resample
from streamfront.core import program
from streamfront.core.plan import Plan
from streamfront.core.stage import Stage
from streamfront.native import cache, compiler
from streamfront.native.compiler import Compiled
from streamfront.native.kernel import Kernel
from streamfront.presets.outputs import SUPPLIERS
from streamfront.protocol import FROM_CLIENT, FROM_SERVER, Query


def warm_up() -> None:
    load(kernels(), with_help=True)
    for name in PRESETS:
        Pipeline(name)
    for output in SUPPLIERS:
        with contextlib.suppress(ConfigError):  # not every output fits the default preset
            Pipeline(outputs=[output])
    Pipeline.restore(Pipeline(sample_rate=48_000).snapshot()).push(bytes(9600))
    for models in ([Query], FROM_CLIENT.values(), FROM_SERVER.values(), Stage.types.values()):
        for model in models:
            model.model_rebuild()


def is_warm(step: object) -> bool:
    """Whether a stage's step can run with no compilation."""
    return not isinstance(step, Kernel) or step.is_loaded


def kernels(plans: Sequence[Plan] = ()) -> list[Compiled]:
    """All that these plans run, or else all that there is.

    Those are found by module, since a stage may choose between kernels, and a type of stage may be in no preset.
    """
    modules = {program.__name__, pcm.__name__, resample.__name__}
    if not plans:
        modules |= {Plan.__module__, *(base.__module__ for stage in Stage.types.values() for base in stage.__mro__)}
    modules &= sys.modules.keys()  # a stage may come from a script that was run, and never imported
    values = [value for module in sorted(modules, key=_turn) for value in vars(sys.modules[module]).values()]
    parts = [value for value in values if isinstance(value, ModuleType) and value.__name__.startswith("streamfront.")]
    values += [value for part in parts for value in vars(part).values()]  # such as a model's editions
    values += [step.design.step for plan in plans for step in plan.steps]
    return list(dict.fromkeys(value for value in values if isinstance(value, Compiled)))


def _turn(module: str) -> tuple[int, str]:
    """Two compilers work from opposite ends. One gets all that share the FFT, and they meet among the small kernels."""
    groups = "analysis.spectrum", "echo.", "enhance.denoise", "features.", ""
    return next(
        turn for turn, group in enumerate(groups) if module.removeprefix("streamfront.stages.").startswith(group)
    ), module


def load(wanted: Sequence[Compiled], *, with_help: bool) -> None:
    """Load them, and compile those that the cache lacks. `with_help`, a second process works on all of `kernels()`."""
    if missing := [kernel for kernel in wanted if not kernel.load(or_compile=False)]:
        compiler.announce()
        helps = with_help and len(missing) > 1 and cache.writable_folder(missing[-1].__wrapped__)
        with _second_compiler() if helps else contextlib.nullcontext(), _progress_bar() as bar:
            for kernel in bar.track(missing, description="Compiling"):
                kernel.load(or_compile=True)


def compile_backwards() -> None:
    for kernel in reversed(kernels()):
        kernel.load(or_compile=True)


def _progress_bar() -> Progress:
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), "kernels", TimeElapsedColumn()
    shown = console.is_interactive and console.file.isatty()
    return Progress(*columns, console=console, disable=not shown, transient=True, refresh_per_second=2)


@contextlib.contextmanager
def _second_compiler() -> Iterator[None]:
    """With a core to spare, another process fills the cache from the other end."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores == 1 or getattr(sys, "frozen", False):  # a frozen program would only start itself again
        yield
        return
    command = [sys.executable, "-P", "-c", f"import {__name__}; {__name__}.compile_backwards()"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()
