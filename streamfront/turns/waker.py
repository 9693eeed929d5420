"""Wakes a listener: at a word that an engine hears, or at a stage's `wake` event. It names the voice that said it."""

from collections.abc import Sequence

import numpy as np

from streamfront.core.frames import Frames
from streamfront.talker import Talker
from streamfront.turns.recorder import Recorder
from streamfront.turns.taker import TurnTaker
from streamfront.wake.engine import WakeWordEngine
from streamfront.wake.spotter import Spotter

_WORD_S = 0.7  # the stretch before a wake word's end that is taken for the word
_MAY_BE_SPEECH, _LEAST_SPEECH_S = 0.1, 0.1
_MASKING_DB = 4  # the ERLE under an echo that is a little louder than the person


class Waker:
    """`talker` is given if the listener follows one."""

    def __init__(
        self, engines: Sequence[WakeWordEngine], recorder: Recorder, taker: TurnTaker, talker: Talker | None
    ) -> None:
        self.spotter = Spotter(engines, recorder.audio)
        self._engines, self._recorder, self._taker, self._talker = engines, recorder, taker, talker
        self._removed_db = recorder.signals.get("echo_removed_db")

    def advance(self, frames: Frames) -> None:
        """Take the frames that the recorder has just been given."""
        for event in frames.events:
            if event.type == "wake":
                self._wake(None, event.time)
        if self._engines:
            may_be_speech = max(frames["speech"].tolist(), default=0) > _MAY_BE_SPEECH
            if spotted := self.spotter.spot(may_be_speech, self._is_masked()):
                self._wake(*spotted)

    def _is_masked(self) -> bool:
        """Whether an echo was the louder sound for most of the time that a wake word takes."""
        if (tape := self._removed_db) is None:
            return False
        removed_db = tape.between(tape.end - self._recorder.grid.frames_in(1000 * _WORD_S), tape.end)
        return bool(2 * np.count_nonzero(removed_db > _MASKING_DB) > len(removed_db))

    def _wake(self, word: str | None, end_s: float) -> None:
        """Engines raise faint sound to a usable level, so they may hear the word in what is left of an echo."""
        recorder, start_s = self._recorder, max(end_s - _WORD_S, 0)
        if self._removed_db and recorder.voiced(recorder.frame_at(start_s)) * recorder.grid.hop_s < _LEAST_SPEECH_S:
            return
        if self._talker and end_s > 0 and not self._talker.follow(start_s, end_s):
            self._talker.forget()  # the voice is unknown, and the last person's would shut this one out
        self._taker.wake(word, max(recorder.frame_at(end_s), 0))
