"""Whose speech a listener hears: one voice through a turn, and between turns anybody about as near as the wake word."""

import numpy as np
from numpy.typing import NDArray

from streamfront.pipeline import Pipeline
from streamfront.presets.outputs import last_of
from streamfront.stages.voice.endpointer import Endpointer
from streamfront.stages.voice.proximity import (
    ANYBODY,
    BACKGROUND,
    FLOOR,
    HANDED_ON,
    IN_TURN,
    LOGIT,
    ONE_VOICE,
    ONE_VOICE_FIRST,
    STATUS,
    TALKING_WEIGHT,
    VERDICT,
    WORD,
)
from streamfront.stages.voice.talker_tracker import HISTORY_S, OTHER, RIVAL
from streamfront.stages.voice.voice_statistics import LEAST_WEIGHT, LEVEL, NEARNESS, STATISTICS, WEIGHT
from streamfront.turns.recorder import Recorder
from streamfront.turns.state import Turn

GUARD_MS = 150
"""The background ends this long before the wake word, whose start may not be known exactly."""
WORD_MS = 700
"""The stretch before a wake word's end that is taken for the word, if its start is not known."""

_ENROLMENT_MS = 800  # the speech of a turn from which its voice is known
_APART_DB = 3  # speech within this of the word comes from as near
_KNOWN_WEIGHT = 1.5  # about three seconds of speech


class Attention:
    """Steers a pipeline's talker tracker and its proximity gate, which hold all the state.

    With `one_voice`, only a wake word changes who is heard. A stream with no wake word has no gate.
    """

    def __init__(self, pipe: Pipeline, recorder: Recorder, one_voice: bool) -> None:
        self._engine, self._talker, self._recorder, self._one_voice = pipe._engine, pipe.talker, recorder, one_voice
        endpointer = last_of(Endpointer, pipe.config.stages)
        self.signal, self._verdict = endpointer.source, endpointer.talker or "talker"
        """The probability of speech that is heard."""
        arrays = {key.rpartition(".")[2]: array for key, array in self._engine.state.items()}
        self._references = arrays.get("proximity/references", np.zeros((2, STATISTICS)))
        self._status = arrays.get("proximity/status", np.zeros(STATUS))

    def hear_word(self, start: int, end: int) -> None:
        """Follow the voice of a wake word between these frames, and take earlier speech for the background."""
        word, background = self._speech(start, end), self._speech(0, start - self._recorder.grid.frames_in(GUARD_MS))
        is_apart = _advantage_db(word, background) > _APART_DB  # or else people were talking
        self._references[:], self._status[HANDED_ON] = (word, background * is_apart), 0
        if is_rival := self.has_background() and not self._one_voice:
            self._talker.forget()  # the word holds some of the background's voice, and the tracker would merge the two
        self._follow(start, end)
        if is_rival:
            self._talker._voices[RIVAL] = background
        if self.has_background():  # what goes on after the word may be only that
            self._status[[VERDICT, LOGIT]] = OTHER, 0

    def hear_no_word(self, since: int) -> None:
        """The program woke the listener. The speech after this frame is the background."""
        until = self._recorder.now - self._recorder.grid.frames_in(WORD_MS + GUARD_MS)
        self._references[BACKGROUND] = self._speech(since, until)
        word, background = self._references
        if not self.has_background() or (word[WEIGHT] and _advantage_db(word, background) < _APART_DB):
            self._references[:] = 0  # nobody need be kept out, and the person may have moved since the last word

    def is_ignoring(self) -> bool:
        """Whether there is speech that is not heard."""
        return self._is_against(self._verdict)

    def is_another_voice(self) -> bool:
        """Whether the speech that is going on, or has just ended, is not that of the last turn's talker."""
        return not self._one_voice and self._is_against("talker")

    def steer(self, turn: Turn | None, may_be_revised: bool) -> None:
        """Give the floor to a turn's voice once that is known, and open it after the turn."""
        status, recorder = self._status, self._recorder
        status[IN_TURN] = bool(turn)
        if not turn and not self._one_voice:
            status[FLOOR] = ONE_VOICE_FIRST if may_be_revised else ANYBODY
        elif turn and status[FLOOR] != ONE_VOICE:
            status[FLOOR] = ANYBODY
            if recorder.voiced(turn.onset, self.signal) >= recorder.grid.frames_in(_ENROLMENT_MS):
                self._enrol(turn.onset, recorder.now)
                status[FLOOR] = ONE_VOICE

    def _enrol(self, first: int, last: int) -> None:
        """Follow a turn's voice. If it is the word's, and as near, it adds to the little that one word tells."""
        status, word, speech = self._status, self._references[WORD], self._speech(first, last)
        is_first, is_as_near = word[WEIGHT] < LEAST_WEIGHT, _advantage_db(word, speech) < _APART_DB
        status[HANDED_ON] = not is_first and (status[HANDED_ON] or self.is_another_voice())
        if is_first or (is_as_near and not status[HANDED_ON] and word[WEIGHT] < _KNOWN_WEIGHT):
            word += speech
        self._follow(first, last, is_known=not is_first and is_as_near and not self._is_against("talker"))

    def has_background(self) -> bool:
        """Whether somebody was talking before the listener woke."""
        return bool(self._references[BACKGROUND, WEIGHT] >= TALKING_WEIGHT)

    def _is_against(self, verdict: str) -> bool:
        tape = self._recorder.signals[verdict]
        return bool(tape.between(tape.end - 1, tape.end).sum() < 0)

    def _follow(self, first: int, last: int, is_known: bool = False) -> None:
        if not ((times := self._times(first, last)) and self._talker._follow(*times, is_known)):
            self._talker.forget()  # the voice is unknown, and the last person's would shut this one out

    def _speech(self, first: int, last: int) -> NDArray[np.float32]:
        times = self._times(first, last)
        return self._talker._statistics(*times) if times else np.zeros(STATISTICS, np.float32)

    def _times(self, first: int, last: int) -> tuple[float, float] | None:
        """As much of the time between two frames as the tracker remembers."""
        grid = self._recorder.grid
        start = max(grid.time(first), self._engine.received / grid.rate - HISTORY_S)
        return (start, grid.time(last)) if start < grid.time(last) else None


def _advantage_db(speech: NDArray[np.float32], other: NDArray[np.float32]) -> float:
    """How much louder and less reverberant some speech is than another. The latter is measured less surely."""
    (level, nearness), (other_level, other_nearness) = (
        one[[LEVEL, NEARNESS]] / (one[WEIGHT] + 1e-9) for one in (speech, other)
    )
    return float(level - other_level + (nearness - other_nearness) / 4)
