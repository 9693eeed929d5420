"""From a config to a plan: designed steps, wired together and aligned in time.

A plan holds everything that streams with the same settings can share.
"""

import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamfront.core.config import Config
from streamfront.core.frames import Layout
from streamfront.core.grid import Grid
from streamfront.core.stage import INPUTS, Design, Signal, Stage
from streamfront.errors import ConfigError, unknown
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import padded
from streamfront.native.maths import copy
from streamfront.native.memory import footprint
from streamfront.native.parameters import Group, Parameter, parameters

MAX_STATE_BYTES = 256 << 20
REFERENCES = "reference", "reference.side"


@dataclass(frozen=True, eq=False)
class Wire:
    """One stage's output signal. It runs `delay` frames behind the newest window of samples."""

    key: str
    signal: Signal
    delay: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that steps take: a row, or a row for each channel."""
        channels, width = self.signal.channels, self.signal.width
        return (width,) if channels is None else (channels, width // channels)


class Slot(NamedTuple):
    """Where one of a stream's arrays lies in its memory, and whether snapshots hold it."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    saved: bool


class Argument(NamedTuple):
    """One of the arrays and numbers that a step takes, alone or in a group."""

    name: str
    parameter: Parameter
    coefficient: Any


@dataclass(frozen=True)
class Step:
    """A designed stage and its wires. It runs `delay` frames behind the newest window."""

    key: str
    design: Design
    inputs: Sequence[Wire | None]
    outputs: Sequence[Wire]
    delay: int

    @property
    def arrays(self) -> dict[str, str | None]:
        """For each parameter that is a stream's own array, its key in the plan. An input that is not wired has none."""
        wires = [wire.key if wire else None for wire in (*self.inputs, *self.outputs)]
        own = {name: f"{self.key}/{name}" for name in (*self.design.state, *self.design.scratch)}
        return {**dict(zip(parameters(self.design.step), wires, strict=False)), **own}

    @functools.cached_property
    def arguments(self) -> list[Argument]:
        """The step's parameters in order, with each group laid flat."""
        return list(_flattened(parameters(self.design.step), self.design.coefficients))

    @property
    def coefficient_count(self) -> int:
        return sum(np.size(one.coefficient) for one in self.arguments if one.coefficient is not None)


def _flattened(
    wanted: Mapping[str, Parameter | Group], coefficients: Mapping[str, Any], prefix: str = ""
) -> Iterator[Argument]:
    for name, parameter in wanted.items():
        if isinstance(parameter, Parameter):
            yield Argument(prefix + name, parameter, coefficients.get(name))
        elif name in coefficients:
            yield from _flattened(parameter.fields, coefficients[name]._asdict(), f"{prefix}{name}.")
        else:
            yield from _flattened(parameter.fields, coefficients, prefix)


class Plan:
    """The steps that give `config.outputs`, in order, for audio from this many microphones.

    `more_inputs` names windows that come with the audio, besides `INPUTS`.
    """

    def __init__(self, config: Config, rate: int, microphones: int = 1, more_inputs: Sequence[str] = ()) -> None:
        self.grid = grid = config.grid(rate)
        analysis = {"analysis_rate": rate, "hop_ms": config.hop_ms, "window_ms": config.window_ms}
        window, channels = Signal(grid.window, "samples", analysis=analysis), {"microphones": microphones}
        inputs = {name: Wire(name, window.but(channels=channels.get(name)), 0) for name in (*INPUTS, *more_inputs)}
        self.steps: list[Step] = []
        self._wires = dict(inputs)
        self._delayed: dict[tuple[Wire, int], Wire] = {}

        for number, stage in enumerate(config.stages, 1):
            try:
                self.add(f"{number}.{stage.type}", stage, grid)
            except ConfigError as error:
                raise type(error)(f"stage {number} ({stage.type}): {error}") from None

        wanted = {name: self._wire(name) for name in config.outputs}
        self.delay = max(wire.delay for wire in wanted.values())
        """The whole look-ahead, in frames."""
        aligned = {name: self._at(wire, self.delay) for name, wire in wanted.items()}
        self.outputs = dict(sorted(aligned.items(), key=lambda output: bool(output[1].signal.events)))
        """The outputs in the order of a block: the arrays, and then those that carry events."""
        self.width = sum(wire.signal.width for wire in wanted.values())
        self.signals = {name: wire.signal for name, wire in self.outputs.items() if not wire.signal.events}
        events = [name for wire in self.outputs.values() if wire.signal.events for name in wire.signal.events.types]
        if not self.signals:
            raise ConfigError("these outputs give only events; name a signal as well")
        if clashes := [name for name in events if events.count(name) > 1 or name in self.signals]:
            raise ConfigError(f"the event type {clashes[0]!r} is also that of another event, or the name of an output")
        self.layout = Layout(grid, {name: signal.shape for name, signal in self.signals.items()}, events)
        needed = self._drop_unused()
        self.inputs = {name: wire for name, wire in inputs.items() if wire in needed or name == "samples"}
        """What the engine cuts from the audio. It takes a row for each of their channels, in this order."""
        self.rows = sum(wire.signal.channels or 1 for wire in self.inputs.values())
        if self.state_bytes > MAX_STATE_BYTES:
            raise ConfigError(f"this config needs {self.state_bytes >> 20} MiB a stream; the limit is 256 MiB")

    @functools.cached_property
    def arrays(self) -> dict[str, Slot]:
        """Each array that a stream owns."""
        wires = [*self.inputs.values(), *(wire for step in self.steps for wire in step.outputs)]
        wanted: list[tuple[str, Any, Any, bool]] = [(w.key, w.shape, np.dtype(np.float32), True) for w in wires]
        for step in self.steps:
            dtypes = {one.name: one.parameter.dtype for one in step.arguments}
            owned = {**step.design.state, **step.design.scratch}
            wanted += [(f"{step.key}/{name}", owned[name], dtypes[name], name in step.design.state) for name in owned]
        slots, offset = {}, 0
        for key, size, dtype, saved in wanted:
            slots[key] = Slot(offset, tuple(int(n) for n in np.atleast_1d(size)), dtype, saved)
            offset += footprint(slots[key].shape, dtype)
        return slots

    @functools.cached_property
    def state_bytes(self) -> int:
        """The memory that one stream needs."""
        return sum(footprint(slot.shape, slot.dtype) for slot in self.arrays.values())

    @property
    def cost(self) -> float:
        """An estimate of the arithmetic for one second of audio, in operations."""
        shared = sum(step.coefficient_count for step in self.steps)
        per_frame = self.state_bytes / 4 + shared + sum(step.design.cost for step in self.steps)
        return per_frame / self.grid.hop_s

    def wire_of(self, name: str) -> Wire | None:
        """The last wire to bear this signal's name, if the plan runs its stage."""
        wire = self._wires.get(name)
        return wire if wire and wire.key in self.arrays else None

    def _wire(self, name: str) -> Wire:
        if name not in self._wires:
            problem = f"no earlier stage writes it: {unknown('signal', name, {*self._wires} - {*INPUTS[1:]})}"
            raise ConfigError(problem + " (to add to a preset's stages, use more_stages)" * (not self.steps))
        return self._wires[name]

    def add(self, key: str, stage: Stage, grid: Grid) -> None:
        """Design one stage and wire it in. The service extends this to keep a client's config within a budget."""
        inputs = [self._wire(name) if name else None for name in stage.reads]
        stage.check_rate(grid.rate)
        design = stage.design(grid, *(wire and wire.signal for wire in inputs))
        for name, wire, wanted in zip(stage.reads, inputs, parameters(design.step).values(), strict=False):
            if wire and wire.signal.channels and isinstance(wanted, Parameter) and wanted.ndim != 2:
                raise ConfigError(f"{name!r} has a channel axis, which only a step that takes it as a Table can read")
        if len(set(stage.writes)) != len(design.outputs):
            raise ConfigError(f"it writes {len(design.outputs)} signals, which need as many different names")
        delay = max((wire.delay for wire in inputs if wire), default=0)
        aligned = [wire and self._at(wire, delay) for wire in inputs]
        outputs = [Wire(f"{key}:{i}", signal, delay + design.lookahead) for i, signal in enumerate(design.outputs)]
        self.steps.append(Step(key, design, aligned, outputs, delay))
        self._wires.update(zip(stage.writes, outputs, strict=True))

    def _at(self, wire: Wire, delay: int) -> Wire:
        """`wire`, held back so that it runs `delay` frames behind."""
        if wire.delay < delay and (wire, delay) not in self._delayed:
            key, wait = f"{wire.key}@{delay}", delay - wire.delay
            queue = {"queue": (wait, padded(wire.signal.width))}
            self._delayed[wire, delay] = late = Wire(key, wire.signal, delay)
            design = Design(
                _delay_channels if wire.signal.channels else _delay, [wire.signal], state=queue, lookahead=wait
            )
            self.steps.append(Step(key, design, [wire], [late], wire.delay))
        return self._delayed.get((wire, delay), wire)

    def _drop_unused(self) -> set[Wire | None]:
        """Keep the steps that the outputs need, and give the wires that they need."""
        needed: set[Wire | None] = set(self.outputs.values())
        for step in reversed(self.steps):
            if needed.intersection(step.outputs):
                needed.update(step.inputs)
        self.steps = [step for step in self.steps if needed.intersection(step.outputs)]
        return needed


def plan_for(config: Config, rate: int, microphones: int = 1, more_inputs: tuple[str, ...] = ()) -> Plan:
    """The shared plan for these settings. It is made again when a model file has changed."""
    return _cached_plan(config, rate, microphones, more_inputs, tuple(_modified(path) for path in config.files))


@functools.lru_cache(maxsize=16)  # a listener's takes 7 MB, and each phrase has its own
def _cached_plan(config: Config, rate: int, microphones: int, more_inputs: tuple[str, ...], _: tuple[int, ...]) -> Plan:
    return Plan(config, rate, microphones, more_inputs)


def _modified(path: str) -> int:
    return os.stat(path).st_mtime_ns if os.path.isfile(path) else 0


@kernel
def _delay(newest: Row, oldest: Row, queue: Table, frame: int) -> None:
    """A delay line of whole frames."""
    slot = queue[frame % len(queue), : len(newest)]
    copy(slot, oldest)
    copy(newest, slot)


@kernel
def _delay_channels(newest: Table, oldest: Table, queue: Table, frame: int) -> None:
    """The same, for a signal with channels. Its rows have no slack between them."""
    slot, size = queue[frame % len(queue)], newest.shape[1]
    for channel in range(len(newest)):
        for i in range(size):
            oldest[channel, i], slot[channel * size + i] = slot[channel * size + i], newest[channel, i]
