"""What a listener tells its program."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamfront.core.events import Event
from streamfront.utterance import Utterance


@dataclass(frozen=True)
class ListenerEvent(Event):
    """One step in a conversation.

    `type` is `wake`, `command`, `turn_start`, `turn_audio`, `interruption`, `turn_pause`, `turn_resume`,
    `turn_end`, `turn_dropped`, `ignored` or `sleep`. `time` is when the word ended, for `wake` and `command`, and when
    the speech began, for `turn_start` and `turn_resume`. A `turn_audio` has that of the event before it. For the others
    it is when they were decided. It never falls from one event to the next.
    """

    utterance: Utterance | None = None
    """For `turn_pause`, the request so far. For `turn_end`, the request. For `turn_dropped`, what was dropped."""
    word: str | None = None
    """For `wake` and `command`, the word's name. It is `None` if the program woke the listener."""
    reason: str | None = None
    """For `turn_dropped`: `short_word`, `wake_word`, `command`, `sleep`, `too_short` or `no_speech`. For
    `ignored`: `other_talker`."""
    revises: bool = False
    """For `turn_start`, `turn_audio`, `turn_pause` and `turn_end`: the turn goes on with the last request, which the
    person had not finished, and takes its place."""
    audio: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """For `turn_audio`, the request's next samples, at the rate of its utterance."""
    start: float | None = None
    """For `turn_audio`, when `audio` begins. For `wake` and `command`, when the word began."""
    score: float | None = None
    """For those two, 1 less the lowest `sensitivity` that hears the word. An engine of your own gives none."""
    level_dbfs: float | None = None
    """For those two, the word's level at the microphone. Of several like devices, the nearest hears the highest."""

    def __post_init__(self) -> None:
        if self.utterance:
            object.__setattr__(self, "revises", self.utterance.revises)
