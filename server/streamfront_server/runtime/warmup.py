"""Load or compile every kernel. A first start can open early, while a second process compiles the rest."""

import asyncio
import contextlib
import gc
import sys
import threading
from collections.abc import AsyncIterator, Sequence
from types import ModuleType
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from streamfront import PRESETS, ConfigError, Pipeline, protocol
from streamfront.audio import pcm, resample
from streamfront.core import program
from streamfront.core.plan import Plan, plan_for
from streamfront.core.stage import Stage
from streamfront.native import compiler
from streamfront.native.compiler import Compiled
from streamfront.native.cores import usable_cores
from streamfront.native.kernel import Kernel
from streamfront.native.second_process import SECOND_PROCESS, can_compile
from streamfront.presets import DEFAULT_PRESET
from streamfront.presets.outputs import SUPPLIERS, complete
from streamfront.protocol import listen

PAGE_OUTPUTS = "audio", "speech", "snr_db", "bands", "noise", "features", "reliability", "phones"

_POLL_S = 0.05


def warm_up(*, page_first: bool = False) -> None:
    """With `page_first`, return once the live page can run. The rest then follows in the background."""
    if not COMPILER.is_busy:
        page = plan_for(complete(PRESETS[DEFAULT_PRESET], PAGE_OUTPUTS), 16_000)
        COMPILER.load(kernels(), first=kernels([page]) if page_first else None)
    if not COMPILER.is_busy:  # these only spare the first clients some milliseconds
        for name in PRESETS:
            Pipeline(name)
        for output in SUPPLIERS:
            with contextlib.suppress(ConfigError):  # not every output fits the default preset
                Pipeline(outputs=[output])
        Pipeline.restore(Pipeline(sample_rate=48_000).snapshot()).push(bytes(9600))
        for wire in (protocol, listen):
            for model in (wire.Query, *wire.FROM_CLIENT.values(), *wire.FROM_SERVER.values()):
                model.model_rebuild()
        for stage in Stage.types.values():
            stage.model_rebuild()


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
    groups = "analysis.spectrum", "enhance.denoise", "echo.", "features.", ""
    return next(
        turn for turn, group in enumerate(groups) if module.removeprefix("streamfront.stages.").startswith(group)
    ), module


class NotCompiled(Exception):
    """A stream needs kernels that are still to come."""

    def __init__(self, needed: Sequence[Compiled]) -> None:
        super().__init__("this is the server's first start, and it is still compiling what this stream needs")
        self._needed = needed

    async def countdown(self) -> AsyncIterator[int]:
        """How many are left, again and again until none is."""
        while COMPILER.is_busy and (left := sum(not kernel.is_loaded for kernel in self._needed)):
            yield left
            await asyncio.sleep(_POLL_S)


class Compiler:
    """Works through the kernels that the cache lacks, with the help of a second process."""

    def __init__(self) -> None:
        self._helper = threading.Thread()
        self._missing: list[Compiled] = []
        self._queue: list[Compiled] = []
        self._lock = threading.Lock()

    @property
    def is_busy(self) -> bool:
        """Whether kernels are being compiled in the background."""
        return self._helper.is_alive()

    def load(self, wanted: Sequence[Compiled], first: Sequence[Compiled] | None = None) -> None:
        """Load them all, or only those that are needed `first`, if the rest can be compiled in the background."""
        if missing := [kernel for kernel in wanted if not kernel.load(or_compile=False)]:
            self._compile(missing, first)
        if not self.is_busy:  # it may have been started early, and never needed
            SECOND_PROCESS.stop()

    def _compile(self, missing: list[Compiled], first: Sequence[Compiled] | None) -> None:
        compiler.announce()
        can_help = can_compile(missing[-1])
        now = [kernel for kernel in missing if first is None or not can_help or kernel in first]
        self._missing, self._queue = missing, now + [kernel for kernel in missing if kernel not in now]
        self._helper = threading.Thread(target=self._help, name="streamfront-compile", daemon=True)
        if helps_now := can_help and len(now) > 1 and usable_cores() > 1:
            self._helper.start()
        with _progress_bar() as bar:
            task = bar.add_task("Compiling", total=len(now))
            while not all(kernel.is_loaded for kernel in now):
                if kernel := self._take(now[::-1]):
                    gc.freeze()  # so that each of the compiler's many objects is looked through only once
                    kernel.load(or_compile=True)
                elif self.is_busy:
                    self._helper.join(_POLL_S)
                else:  # the helper has failed, or has only just ended
                    self._queue = [kernel for kernel in missing if not kernel.is_loaded]
                bar.update(task, completed=sum(kernel.is_loaded for kernel in now))
        if len(now) < len(missing) and not helps_now:
            self._helper.start()
        elif len(now) == len(missing) and helps_now:
            self._helper.join()

    def check(self, plan: Plan) -> None:
        """Raise unless this plan can run at once. Kernels that it waits for are compiled next."""
        is_busy = self.is_busy
        cold: dict[Any, str] = {step.design.step: step.key for step in plan.steps if not is_warm(step.design.step)}
        for kernel, key in cold.items():
            if not is_busy or kernel not in self._missing:
                raise ConfigError(f"stage {key} is not compiled on this server")
        if needed := [*cold]:
            with self._lock:
                self._queue.sort(key=lambda kernel: kernel not in needed)
            raise NotCompiled(needed)

    def _take(self, choices: Sequence[Compiled]) -> Compiled | None:
        with self._lock:
            if kernel := next((kernel for kernel in choices if kernel in self._queue), None):
                self._queue.remove(kernel)
            return kernel

    def _help(self) -> None:
        """Have the second process put each kernel in the cache. One that it could not is compiled as it is loaded."""
        loads = []
        try:
            while kernel := self._take(self._queue):
                SECOND_PROCESS.compile(kernel)
                # Loading waits for any compilation in this process, and the second one should not.
                loads.append(threading.Thread(target=kernel.load, kwargs={"or_compile": True}, daemon=True))
                loads[-1].start()
        finally:
            SECOND_PROCESS.stop()
        for load in loads:
            load.join()


COMPILER = Compiler()
"""The process's own, as its kernels are."""


def _progress_bar() -> Progress:
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), "kernels", TimeElapsedColumn()
    shown = console.is_interactive and console.file.isatty()
    return Progress(*columns, console=console, disable=not shown, transient=True, refresh_per_second=2)
