"""From a speech probability to the events `speech_start` and `speech_end`."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.errors import ConfigError
from streamfront.frames import Event
from streamfront.grid import Grid
from streamfront.native.kernel import IntRow, Row, kernel
from streamfront.stage import MAX_WINDOW_MS, Design, Reads, Signal, Stage, Writes

ENDPOINTS = "endpoints"
"""The signal that a pipeline turns into events.

A frame holds two counts of frames, each including the frame itself. The first is positive
when speech is now known to have started that long ago, and negative when it ended. The second
is 0 outside speech; within it, one more than the pause so far.
"""

_SPEAKING, _RUN = range(2)


class Endpointer(Stage):
    """Hysteresis in level and in time. An event comes late, but carries the time of the change."""

    type: Literal["endpointer"] = "endpointer"
    source: Reads = "speech"
    target: Writes = ENDPOINTS
    start_above: float = Field(default=0.6, gt=0, lt=1)
    end_below: float = Field(default=0.35, gt=0, lt=1)
    start_ms: float = Field(default=60, ge=0, le=MAX_WINDOW_MS)
    """How long speech must last before it counts."""
    end_ms: float = Field(default=300, ge=0, le=MAX_WINDOW_MS)
    """How long a pause must last before it ends the speech."""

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
        return Design(_endpointer, outputs=[Signal(2, "endpoints")], coefficients=coefficients, state={"tally": 2})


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


def events_in(changes: list[float], start: int, grid: Grid) -> list[Event]:
    """The events of the frames from `start`, given the first count of each one's endpoints."""
    return [
        Event("speech_start" if ago > 0 else "speech_end", grid.time(frame + 1 - int(abs(ago))))
        for frame, ago in enumerate(changes, start)
        if ago
    ]


def closing_event(endpoints: NDArray[np.float32], last: int, grid: Grid) -> list[Event]:
    """The end of speech that was still open at a stream's last frame, if any was."""
    pause = int(endpoints[1]) - 1
    return [Event("speech_end", grid.time(last + 1 - max(pause, 1)))] if pause >= 0 else []
