"""Wakes a listener: at a word that an engine hears, or at a stage's `wake` event."""

from collections.abc import Sequence

import numpy as np

from streamfront.core.frames import Frames
from streamfront.presets.withheld import REMOVED
from streamfront.turns.attention import WORD_MS
from streamfront.turns.recorder import Recorder
from streamfront.turns.taker import TurnTaker
from streamfront.wake.engine import WakeWordEngine
from streamfront.wake.spotter import Spotter

_MAY_BE_SPEECH, _LEAST_SPEECH_S = 0.1, 0.1
_MASKING_DB = 4  # the ERLE under an echo that is a little louder than the person


class Waker:
    def __init__(self, engines: Sequence[WakeWordEngine], recorder: Recorder, taker: TurnTaker) -> None:
        self.spotter = Spotter(engines, recorder.audio)
        self._engines, self._recorder, self._taker = engines, recorder, taker
        self._removed_db = recorder.signals.get(REMOVED)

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
        removed_db = tape.between(tape.end - self._recorder.grid.frames_in(WORD_MS), tape.end)
        return bool(2 * np.count_nonzero(removed_db > _MASKING_DB) > len(removed_db))

    def _wake(self, word: str | None, end_s: float) -> None:
        """Engines raise faint sound to a usable level, so they may hear the word in what is left of an echo."""
        recorder, start_s = self._recorder, max(end_s - WORD_MS / 1000, 0)
        if self._removed_db and recorder.voiced(recorder.frame_at(start_s)) * recorder.grid.hop_s < _LEAST_SPEECH_S:
            return
        self._taker.wake(word, max(recorder.frame_at(start_s), 0), max(recorder.frame_at(end_s), 0))
