"""Endpointing: from a speech probability to the events `speech_start` and `speech_end`."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from streamfront.core.events import EventCode, Report
from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import IntRow, Row, kernel

ENDPOINTS = "endpoints"
"""The signal of the endpointer's events, which a pipeline gives along with `speech`."""

_SPEAKING, _RUN = range(2)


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


class Endpointer(Stage):
    """An endpointer: gives the events `speech_start` and `speech_end`, by two thresholds and a hangover.

    An event comes once the change has lasted, but carries the time at which it began.
    """

    type: Literal["endpointer"] = "endpointer"
    source: Reads = "speech"
    target: Writes = ENDPOINTS
    start_above: float = Field(default=0.6, gt=0, lt=1)
    """The probability at which speech starts."""
    end_below: float = Field(default=0.35, gt=0, lt=1)
    """The probability under which a pause starts."""
    start_ms: float = Field(default=60, ge=0, le=MAX_WINDOW_MS)
    """How long speech must last before it counts."""
    end_ms: float = Field(default=300, ge=0, le=MAX_WINDOW_MS)
    """How long a pause must last before it ends the speech: the hangover."""

    def design(self, grid: Grid, speech: Signal) -> Design:
        speech.expect("probability")
        if self.end_below > self.start_above:
            raise ConfigError(f"end_below ({self.end_below:g}) is above start_above ({self.start_above:g})")
        coefficients = {
            "start_above": self.start_above,
            "end_below": self.end_below,
            "start_frames": max(grid.frames_in(self.start_ms), 1),
            "end_frames": max(grid.frames_in(self.end_ms), 1),
        }
        endpoints = Signal(2, "endpoints", events=_Endpoints(("speech_start", "speech_end")))
        return Design(_endpointer, outputs=[endpoints], coefficients=coefficients, state={"tally": 2})


@kernel
def _endpointer(
    speech: Row, endpoints: Row, start_above: float, end_below: float, start_frames: int, end_frames: int, tally: IntRow
) -> None:
    speaking, run = tally[_SPEAKING] != 0, tally[_RUN]
    high, low = speech[0] >= start_above, speech[0] < end_below
    if high if speaking else low:
        run = 0
    elif run or high or low:  # between the thresholds, a run goes on but does not begin
        run += 1
    endpoints[0] = 0
    if run >= (end_frames if speaking else start_frames):
        endpoints[0] = -run if speaking else run
        speaking, run = not speaking, 0
    endpoints[1] = run + 1 if speaking else 0
    tally[_SPEAKING], tally[_RUN] = speaking, run
