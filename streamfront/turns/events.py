"""What a listener tells its program."""

from dataclasses import dataclass

from streamfront.core.events import Event
from streamfront.utterance import Utterance


@dataclass(frozen=True)
class ListenerEvent(Event):
    """One step in a conversation.

    `type` is `wake`, `turn_start`, `interruption`, `turn_pause`, `turn_resume`, `turn_end`, `turn_dropped` or `sleep`.
    `time` is when the word ended or the speech began, for `wake`, `turn_start` and `turn_resume`. For the others it is
    when they were decided. It never falls from one event to the next.
    """

    utterance: Utterance | None = None
    """For `turn_pause`, the request so far. For `turn_end`, the request. For `turn_dropped`, what was dropped."""
    word: str | None = None
    """For `wake`, the wake word's name."""
    reason: str | None = None
    """For `turn_dropped`: `short_word`, `other_talker`, `wake_word`, `too_short` or `no_speech`."""

    @property
    def revises(self) -> bool:
        """Whether `utterance` takes the place of the last request, which the person had not finished."""
        return bool(self.utterance and self.utterance.revises)
