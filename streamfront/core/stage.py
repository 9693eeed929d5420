"""What a stage is: a config that designs one step of the pipeline.

A stage reads and writes named signals, one frame at a time. This one is complete:

    class Loudest(Stage):
        type: Literal["loudest"] = "loudest"
        source: Reads = "bands"
        target: Writes = "loudest"

        def design(self, grid: Grid, bands: Signal) -> Design:
            return Design(_loudest, outputs=[Signal()], state={"peak": 1})

    def _loudest(bands: Row, loudest: Row, peak: Row) -> None:
        loudest[0] = peak[0] = max(peak[0], bands.max())

As plain Python it works; under `@kernel` it runs as machine code.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator

from streamfront.core.audio_format import MAX_RATE, MIN_RATE
from streamfront.core.events import EventCode
from streamfront.core.grid import Grid
from streamfront.core.registry import STAGE_TYPES, StageTypes
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError

MAX_BANDS = 256
MAX_WINDOW_MS = 10_000

QUIETEST = 1e-12
"""The energy, 120 dB under full scale, that stands in for digital silence."""

SignalName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_.]{0,39}$")]
Reads = Annotated[SignalName, "reads"]
"""The type of a setting that names an input signal."""
MayRead = Annotated[SignalName | None, "reads", BeforeValidator(lambda name: name or None)]  # TOML has no null
"""The same, for an input that may be left out."""
Writes = Annotated[SignalName, "writes"]
"""The type of a setting that names an output signal."""
ModelPath = Annotated[str | None, "file"]
"""The type of a setting that names a model file."""

INPUTS = "samples", "reference", "reference.side", "microphones"
"""The signals that the engine cuts from the audio, all of kind `samples`.

`samples` is the microphones' mix, and `microphones` has a channel for each. Of a stereo reference, `reference` is the
mean and `reference.side` half the difference.
"""

Kind = Literal["samples", "energy", "log", "root", "predictor", "probability", "endpoints", "audio", "blocks", "values"]
Shape = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Signal:
    """What one frame of a signal holds. Stages use it to size themselves and to refuse a misfit."""

    size: int | None = None
    """Values per frame; `None` for a single number, which callers get as an `(n,)` array."""
    kind: Kind = "values"
    """`energy` is a mean square at full scale 1.0; `log` and `root` are compressed energies.

    `samples` is a window, and `audio` is a hop: frame `i` starts at sample `i * hop` of the stream.
    """
    centres_hz: NDArray[np.float64] | None = None
    """The centre frequency of each value, for a spectrum or a filter bank."""
    averaged: NDArray[np.float64] | None = None
    """How many independent values each energy averages in steady noise: 1 for a DFT bin."""
    spread: NDArray[np.float64] | None = None
    """Each value's usual standard deviation over speech, where known. Normalisation starts there."""
    dft_gain: float | None = None
    """The factor from these energies to an unscaled squared DFT, which other toolkits use."""
    analysis: Mapping[str, Any] = field(default_factory=dict)
    """The settings that shaped the signal, which a trained model must match."""
    events: EventCode | None = None
    """The events that it carries. As an output, such a signal comes as `Frames.events`, and not as an array."""
    channels: int | None = None
    """The length of its channel axis, if it has one. A step then takes it as a `Table`, with a row for each channel."""
    labels: tuple[str, ...] | None = None
    """The name of each value, where the values are classes, such as phones."""

    @classmethod
    def of_events(cls, *types: str) -> Signal:
        """A signal that carries events, with one value for each type.

        Write 0 for no event, 1 for an event in this frame, 2 for one in the frame before, and so on.
        """
        return cls(len(types), events=EventCode(types))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame as callers get it: its `channels` and its `size`, where it has them."""
        return tuple(length for length in (self.channels, self.size) if length is not None)

    @property
    def width(self) -> int:
        """The count of values in a frame, over all its channels."""
        return math.prod(self.shape)

    def but(self, **changes: Any) -> Signal:
        """A copy with some fields changed."""
        return replace(self, **changes)

    def expect(self, *kinds: Kind) -> None:
        """Raise `ConfigError` unless the signal is of one of these kinds."""
        if self.kind not in kinds:
            raise ConfigError(f"it needs a signal of kind {' or '.join(kinds)}, but reads one of kind {self.kind}")

    def expect_bands_of(self, other: Signal) -> None:
        """Raise `ConfigError` unless the two signals have the same bands."""
        if self.size != other.size or not np.array_equal(np.asarray(self.centres_hz), np.asarray(other.centres_hz)):
            raise ConfigError(f"its inputs have different bands ({self.width} and {other.width} of them)")

    def frequencies(self) -> NDArray[np.float64]:
        """The `centres_hz`. Raises `ConfigError` if the signal has none."""
        if self.centres_hz is None:
            raise ConfigError("it needs a signal with one value per frequency")
        return self.centres_hz


@dataclass(frozen=True)
class Design:
    """A stage made concrete for one grid and its inputs.

    `step` runs once a frame. Its first parameters are one row for each `Reads` field and then
    each `Writes` field, in order; it must fill every output on every call. A signal with channels is a table.
    The rest are found by name in `coefficients`, `state` and `scratch`, and take their types from its annotations.
    Two more names are on offer: `frame`, the index of the input, and `ended`, true while the
    last input is repeated to drain the look-ahead.

    A parameter that is annotated with a `NamedTuple` is a group, such as a layer or a filter's state.
    It is the coefficient of its own name, if there is one. Otherwise each of its fields is found by name.
    """

    step: Callable[..., None]
    """The function that processes one frame: plain Python, or a `kernel`."""
    outputs: Sequence[Signal]
    """What each `Writes` field gives."""
    coefficients: Mapping[str, Any] = field(default_factory=dict)
    """Numbers, arrays and groups of them, shared by every stream. Never written."""
    state: Mapping[str, Shape] = field(default_factory=dict)
    """Arrays that start as zeros and go into snapshots.

    They stay finite. A snapshot may come from anyone, so they hold no index: use `frame % length`.
    """
    scratch: Mapping[str, Shape] = field(default_factory=dict)
    """Arrays whose contents mean nothing between calls."""
    lookahead: int = 0
    """The call for input `frame` writes output `frame - lookahead`."""
    cost: float = 0
    """Arithmetic per frame, in operations, where that is more than one pass over the arrays."""
    endless: bool = False
    """Whether it runs on over the padding after a stream's end, for as long as later stages look ahead.

    That is for stages, such as the echo canceller's, whose output stands in for the input's samples.
    """


class Stage(Settings):
    """Base of all stages. Defining a subclass makes its `type` usable in configs."""

    types: ClassVar[StageTypes] = STAGE_TYPES
    """Every stage class, by its `type`."""
    _analysis_rates: ClassVar[tuple[int, int]] = 8_000, 48_000

    type: str

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        name = cls.model_fields["type"].default
        if isinstance(name, str):
            known = (cls.types.defined if cls.__module__.startswith("streamfront.") else cls.types).get(name, cls)
            if (known.__module__, known.__qualname__) != (cls.__module__, cls.__qualname__):
                raise ConfigError(f"the stage type {name!r} already belongs to {known.__name__}")
            cls.types.defined[name] = cls

    def design(self, grid: Grid, *inputs: Any, **_: Any) -> Design:
        """Check the inputs, one `Signal` per `Reads` field, and work out the coefficients."""
        raise NotImplementedError

    def check_rate(self, rate: int) -> None:
        """Raise `ConfigError` unless the stage runs at this analysis rate, in Hz."""
        lowest, highest = self._analysis_rates
        if not lowest <= rate <= highest:
            raise ConfigError(f"analysis_rate is {rate}, but it runs at {lowest} to {highest}")

    @property
    def reads(self) -> list[str | None]:
        """The names of its input signals. An optional one that is not wired is `None`."""
        return self._fields_marked("reads")

    @property
    def writes(self) -> list[str]:
        """The names of its output signals."""
        return self._fields_marked("writes")

    @property
    def files(self) -> list[str]:
        """The paths of the model files that it names."""
        return [path for path in self._fields_marked("file") if path is not None]

    def apart(self, prefix: str) -> Self:
        """This stage with `prefix.` before each signal's name, so that its chain can run beside another."""
        ports = [*self._names_marked("reads"), *self._names_marked("writes")]
        return self.but(
            **{port: f"{prefix}.{name}" for port, name in self if port in ports and name not in (None, *INPUTS)}
        )

    def with_files_in(self, folder: Path) -> Self:
        """This stage, with the files that it names taken as relative to `folder`."""
        named = [name for name in self._names_marked("file") if getattr(self, name) is not None]
        return self.but(**{name: str(folder / getattr(self, name)) for name in named})

    def analysis(self) -> dict[str, Any]:
        """This stage's settings as `Signal.analysis` records them: all but the wiring."""
        wiring = {"type", *self._names_marked("reads"), *self._names_marked("writes")}
        return {f"{self.type}.{name}": value for name, value in self if name not in wiring}

    def _fields_marked(self, mark: str) -> list[Any]:
        return [getattr(self, name) for name in self._names_marked(mark)]

    @classmethod
    @functools.cache
    def _names_marked(cls, mark: str) -> tuple[str, ...]:
        return tuple(name for name, info in cls.model_fields.items() if mark in info.metadata)


class AnyRateStage(Stage):
    """Base of the stages that cleaned audio may need, which therefore run at any rate that audio comes in."""

    _analysis_rates: ClassVar[tuple[int, int]] = MIN_RATE, MAX_RATE


class ModelStage(Stage):
    """Base of the stages that run a shipped model. Such a model never changes: a better one is a new edition."""

    newest_edition: ClassVar[int] = 1

    edition: int = Field(default=1, ge=1)
    """Which of the shipped models to run. What was stored without an edition means the first."""

    @field_validator("edition")
    @classmethod
    def _shipped(cls, edition: int) -> int:
        if edition > cls.newest_edition:
            raise ValueError(f"edition {edition} is newer than this streamfront's {cls.newest_edition}; upgrade it")
        return edition
