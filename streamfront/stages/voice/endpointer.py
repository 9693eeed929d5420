"""Endpointing: from a speech probability to the events `speech_start` and `speech_end`."""

from __future__ import annotations

from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.events import EventCode, Report
from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, MayRead, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import IntRow, Row, kernel

ENDPOINTS = "endpoints"
"""The signal of the endpointer's events, which a pipeline gives along with `speech`."""

_SPEAKING, _RUN, _WAITED, _OTHER = range(4)
_LONGEST_WAIT_MS = 1500
_VERDICT_LAG_MS = 300  # about how long a verdict takes to turn, when the main talker cuts in on somebody else


class _Endpoints(EventCode):
    """Two counts of frames, each including the frame itself.

    The first is positive when speech is now known to have started that long ago, and negative when it ended.
    The second is 0 outside speech; within it, one more than the pause so far.
    """

    def decode(self, values: list[float]) -> list[Report]:
        counts = values[::2]
        if not any(counts):  # as in most pushes
            return []
        return [(frame, self.types[count < 0], int(abs(count)) - 1) for frame, count in enumerate(counts) if count]

    def at_end(self, last: list[float]) -> list[Report]:
        pause = int(last[1]) - 1
        return [(0, "speech_end", max(pause, 1) - 1)] if pause >= 0 else []


class _WaitingEndpoints(_Endpoints):
    """The same two counts, and a third: how long ago speech started that still waits for a verdict."""

    def decode(self, values: list[float]) -> list[Report]:
        return super().decode([value for i, value in enumerate(values) if i % 3 != _WAITED])

    def at_end(self, last: list[float]) -> list[Report]:
        start = [(0, "speech_start", int(last[_WAITED]) - 1)] if last[_WAITED] >= 1 else []
        return start + super().at_end(last)


class Endpointer(Stage):
    """An endpointer: gives the events `speech_start` and `speech_end`, by two thresholds and a hangover.

    An event comes once the change has lasted, but carries the time at which it began.
    """

    type: Literal["endpointer"] = "endpointer"
    source: Reads = "speech"
    talker: MayRead = None
    """A `talker_tracker`'s verdict. A start then waits for it, and somebody else's speech gives no events."""
    target: Writes = ENDPOINTS
    start_above: float = Field(default=0.6, gt=0, lt=1)
    """The probability at which speech starts."""
    end_below: float = Field(default=0.35, gt=0, lt=1)
    """The probability under which a pause starts."""
    start_ms: float = Field(default=60, ge=0, le=MAX_WINDOW_MS)
    """How long speech must last before it counts."""
    end_ms: float = Field(default=300, ge=0, le=MAX_WINDOW_MS)
    """How long a pause must last before it ends the speech: the hangover."""

    @property
    def onset_ms(self) -> float:
        """The longest that a start comes after the time that it carries."""
        return max(self.start_ms + _VERDICT_LAG_MS, _LONGEST_WAIT_MS) if self.talker else self.start_ms

    def design(self, grid: Grid, speech: Signal, talker: Signal | None = None) -> Design:
        speech.expect("probability")
        if self.end_below > self.start_above:
            raise ConfigError(f"end_below ({self.end_below:g}) is above start_above ({self.start_above:g})")
        coefficients = {
            "start_above": self.start_above,
            "end_below": self.end_below,
            "start_frames": max(grid.frames_in(self.start_ms), 1),
            "end_frames": max(grid.frames_in(self.end_ms), 1),
        }
        types = "speech_start", "speech_end"
        if talker:
            coefficients |= {"onset_frames": grid.frames_in(self.onset_ms), "lag": grid.frames_in(_VERDICT_LAG_MS)}
            endpoints = Signal(3, "endpoints", events=_WaitingEndpoints(types))
            return Design(_waiting_endpointer, outputs=[endpoints], coefficients=coefficients, state={"tally": 4})
        endpoints = Signal(2, "endpoints", events=_Endpoints(types))
        return Design(_endpointer, outputs=[endpoints], coefficients=coefficients, state={"tally": 2})


class _Rules(NamedTuple):
    start_above: float
    end_below: float
    start_frames: int
    end_frames: int


@inline
def _advance(probability: float, endpoints: Row, rules: _Rules, tally: IntRow) -> None:
    speaking, run = tally[_SPEAKING] != 0, tally[_RUN]
    high, low = probability >= rules.start_above, probability < rules.end_below
    if high if speaking else low:
        run = 0
    elif run or high or low:  # between the thresholds, a run goes on but does not begin
        run += 1
    endpoints[0] = 0
    if run >= (rules.end_frames if speaking else rules.start_frames):
        endpoints[0] = -run if speaking else run
        speaking, run = not speaking, 0
    endpoints[1] = run + 1 if speaking else 0
    tally[_SPEAKING], tally[_RUN] = speaking, run


@kernel
def _endpointer(speech: Row, talker: Row, endpoints: Row, rules: _Rules, tally: IntRow) -> None:
    _advance(speech[0], endpoints, rules, tally)


@kernel
def _waiting_endpointer(
    speech: Row, talker: Row, endpoints: Row, rules: _Rules, onset_frames: int, lag: int, tally: IntRow
) -> None:
    """A start is held back until the verdict. If the speech is about to end without one, it counts.

    One that directly follows somebody else's speech is dated up to `lag` frames back into that.
    """
    _advance(speech[0], endpoints, rules, tally)
    waited = tally[_WAITED] + 1 if tally[_WAITED] > 0 else 0
    if endpoints[0] > 0:
        waited = int(endpoints[0]) + max(tally[_OTHER] - 1, 0)
    if talker[0] < 0:
        tally[_OTHER] = min(tally[_OTHER] + 1, lag)
    elif talker[0] == 0 or tally[_SPEAKING]:
        tally[_OTHER] = 0
    if waited and talker[0] < 0:
        tally[_SPEAKING] = tally[_RUN] = endpoints[0] = endpoints[1] = waited = 0
    elif waited and (talker[0] > 0 or waited >= onset_frames or tally[_RUN] + 1 >= rules.end_frames):
        endpoints[0], waited = waited, 0
    elif waited:
        endpoints[0] = 0
    endpoints[_WAITED] = tally[_WAITED] = waited
