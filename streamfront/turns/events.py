"""What a listener tells its program."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamfront.core.events import Event
from streamfront.utterance import Utterance


@dataclass(frozen=True)
class ListenerEvent(Event):
    """One step in a conversation.

    `type` is `wake`, `turn_start`, `turn_audio`, `interruption`, `turn_pause`, `turn_resume`, `turn_end`,
    `turn_dropped`, `ignored` or `sleep`. `time` is when the word ended or the speech began, for `wake`, `turn_start`
    and `turn_resume`. A `turn_audio` has that of the event before it. For the others it is when they were decided. It
    never falls from one event to the next.
    """

    utterance: Utterance | None = None
    """For `turn_pause`, the request so far. For `turn_end`, the request. For `turn_dropped`, what was dropped."""
    word: str | None = None
    """For `wake`, the wake word's name. It is `None` if the program woke the listener."""
    reason: str | None = None
    """For `turn_dropped`: `short_word`, `wake_word`, `sleep`, `too_short` or `no_speech`. For `ignored`:
    `other_talker`."""
    revises: bool = False
    """For `turn_start`, `turn_audio`, `turn_pause` and `turn_end`: the turn goes on with the last request, which the
    person had not finished, and takes its place."""
    audio: NDArray[np.float32] | None = field(default=None, repr=False, compare=False)
    """For `turn_audio`, the request's next samples, at the rate of its utterance."""
    start: float | None = None
    """For `turn_audio`, when `audio` begins."""

    def __post_init__(self) -> None:
        if self.utterance:
            object.__setattr__(self, "revises", self.utterance.revises)
