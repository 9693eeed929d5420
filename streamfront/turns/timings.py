"""The timings of a segmenter or a listener, which a program can change in mid-stream."""

from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from streamfront.core.grid import Grid
from streamfront.core.settings import Settings
from streamfront.core.stage import MAX_WINDOW_MS
from streamfront.errors import ConfigError, unknown


class Lengths(NamedTuple):
    """`Timings` in frames."""

    pause: int
    pre_roll: int
    post_roll: int
    shortest: int
    longest: int


class Timings(Settings):
    """How an utterance is cut. `Segmenter` says what each means."""

    pause_ms: float = Field(ge=0, le=MAX_WINDOW_MS)
    pre_roll_ms: float = Field(ge=0, le=MAX_WINDOW_MS)
    post_roll_ms: float = Field(ge=0, le=MAX_WINDOW_MS)
    min_ms: float = Field(ge=0)
    max_ms: float = Field(ge=1000, le=3_600_000)

    def in_frames(self, grid: Grid) -> Lengths:
        pause = max(grid.frames_in(self.pause_ms), 1)
        return Lengths(
            pause,
            grid.frames_in(self.pre_roll_ms),
            min(grid.frames_in(self.post_roll_ms), pause),
            grid.frames_in(self.min_ms),
            max(int(self.max_ms * grid.rate / 1000 - 2 * grid.window) // grid.hop, 2),
        )

    @model_validator(mode="after")
    def _room_to_split(self) -> Self:
        needed = 2 * max(self.pre_roll_ms + self.post_roll_ms, self.min_ms)
        if self.max_ms < needed:
            raise ConfigError(
                f"max_ms is {self.max_ms:g}: it must be at least {needed:g}, "
                "twice min_ms and twice the pre-roll and post-roll together"
            )
        return self


class TurnTimings(Timings):
    """Those, and how turns are taken. `Listener` says what each means."""

    interrupt_ms: float = Field(ge=0, le=MAX_WINDOW_MS)
    revise_s: float = Field(ge=0, le=10)
    wake_wait_s: float = Field(ge=0, le=86_400)
    follow_up_s: float = Field(ge=0, le=86_400)


class Timed:
    """Base of a class whose timings are attributes. Setting one checks it, and setting a misspelt one raises."""

    _timings: Any

    def _retime(self, timings: Any) -> None:
        raise NotImplementedError

    def set_timings(self, **timings: float) -> None:
        """Set several timings at once. They are checked together, and if that fails none changes."""
        self._retime(self._timings.but(**timings))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in type(self._timings).model_fields:
            return getattr(self._timings, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or hasattr(type(self), name):
            return super().__setattr__(name, value)
        names = type(self._timings).model_fields if hasattr(self, "_timings") else ()
        if name in names:
            return self.set_timings(**{name: value})
        if Timed not in type(self).__bases__:  # a user's subclass may keep attributes of its own
            return super().__setattr__(name, value)
        raise AttributeError(f"only the timings can change in mid-stream: {unknown('timing', name, names)}")
