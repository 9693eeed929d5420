"""Tells the turn taker of wake words and commands: from the engines, the phrase search, and a stage's `wake` events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamfront.audio.tape import Joined
from streamfront.core.frames import Frames
from streamfront.native.kernel import Table
from streamfront.presets.separation import ACTIVITY, audio_of, phrases_in, rise_of
from streamfront.presets.withheld import REMOVED
from streamfront.stages.phones.search import PhraseSearch
from streamfront.turns.attention import WORD_MS
from streamfront.turns.boundaries import is_within_a_sentence, word_start
from streamfront.turns.recorder import Recorder
from streamfront.turns.taker import TurnTaker
from streamfront.wake.engine import WakeWordEngine
from streamfront.wake.spotter import Spotter

_MAY_BE_SPEECH, _LEAST_SPEECH_MS = 0.1, 100
_MASKING_DB = 4  # the ERLE under an echo that is a little louder than the person
_SAME_SAYING_MS = 500  # a model and the search disagree by less than this on a word's end
_FAR_DB = 20  # a command that is so much fainter than the last wake word comes from another room
_NEW_SOURCE, _BEFORE_MS = 0.5, (1600, 100)  # the least rise of a source with a word, from this stretch before it
_PLAYBACK_GAP_MS = 3000  # an alarm is still ringing between its beeps


class Waker:
    """`search` is the pipeline's, if it has phrases. `engines` are by an array's source; "" is the plain audio."""

    def __init__(
        self,
        engines: Mapping[str, Sequence[WakeWordEngine]],
        search: PhraseSearch | None,
        recorder: Recorder,
        taker: TurnTaker,
    ) -> None:
        self.spotter = Spotter(engines[""], recorder.audio)
        self._sources = {
            name: Spotter(own, Joined(recorder.signals[audio_of(name)])) for name, own in engines.items() if name
        }
        self._engines, self._search, self._recorder, self._taker = engines[""], search, recorder, taker
        self._searched = phrases_in(recorder.signals) if search and search.wake else {}
        self._removed_db, self._frames = recorder.signals.get(REMOVED), recorder.grid.frames_in

    def advance(self, frames: Frames, is_playing: bool) -> None:
        """Take the frames that the recorder has just been given, and whether the reference held sound meanwhile."""
        recorder, state = self._recorder, self._taker.state
        if is_playing or state.reply_since is not None:
            state.played_at = recorder.now
        if search := self._search:
            for source, signal in ("", search.target), *self._searched.items():
                self._hear_phrases(search, frames.start, frames[signal], source)
        ends = [(None, event.time, None) for event in frames.events if event.type == "wake"]
        may_be_speech = bool(self._engines) and max(frames["speech"].tolist(), default=0) > _MAY_BE_SPEECH
        spotted = self.spotter.spot(may_be_speech, self._is_masked()) if self._engines else None
        for saying in [*ends, spotted] if spotted else ends:
            self._hear_saying("", *saying)
        for source, spotter in self._sources.items():
            if spotted := spotter.spot(may_be_speech, False):
                self._hear_saying(source, *spotted)

    def prime(self, quiet_until: int, busy_until: int) -> None:
        for spotter in self.spotter, *self._sources.values():
            spotter.prime(quiet_until, busy_until)

    def _trusts(self, source: str, start: int, end: int) -> bool:
        """Whether a word that was found in this source counts.

        One voice's reverberation is spread over all the sources, and garbled in each, so a word must be one source's
        own. Separation brings out a faint echo too, which no suppressor has removed. In a turn, the beam is better.
        """
        if not source:  # the plain audio
            return True
        if self._taker.state.turn or self._is_masked():
            return False
        activity = self._recorder.signals[ACTIVITY]
        before = activity.between(*(start - self._frames(ms) for ms in _BEFORE_MS))
        return rise_of(source, before, activity.between(start, end)) > _NEW_SOURCE

    def _hear_saying(self, source: str, word: str | None, end_s: float, score: float | None) -> None:
        end, usual = max(self._recorder.frame_at(end_s), 0), self._frames(WORD_MS)
        if not self._was_reported(end) and self._trusts(source, end - usual, end):
            self._wake(word, word_start(self._recorder, end, usual), end, score)

    def _hear_phrases(self, search: PhraseSearch, first: int, found: Table, source: str) -> None:
        if found.any():
            for row in np.flatnonzero(found[:, 0]).tolist():
                self._hear_phrase(search, source, first + row, *found[row].tolist())

    def _hear_phrase(
        self, search: PhraseSearch, source: str, at: int, number: float, score: float, *ago_s: float
    ) -> None:
        names = [phrase.partition("=")[0] for phrase in (*search.wake, *search.commands)]
        start, end = (max(at - self._frames(1000 * max(ago, 0)), 0) for ago in ago_s)
        if not 1 <= number <= len(names) or not self._trusts(source, start, end):
            return
        if number > len(search.wake):
            self._command(names[int(number) - 1], start, end, score)
        elif self._was_reported(end) or self._wake(names[int(number) - 1], start, end, score):
            self._taker.cut_at(end)

    def _wake(self, word: str | None, start: int, end: int, score: float | None) -> bool:
        return self._is_a_person(start, end) and self._taker.wake(start, end, **self._details(word, start, end, score))

    def _command(self, word: str, start: int, end: int, score: float) -> None:
        state = self._taker.state
        is_playing = state.played_at is not None and start - state.played_at < self._frames(_PLAYBACK_GAP_MS)
        is_meant = not is_within_a_sentence(self._recorder, state.woken_at or 0, start, end)
        is_near = self._recorder.level_dbfs(start, end) > state.woken_dbfs - _FAR_DB
        if (state.awake or is_playing) and is_meant and is_near and self._is_a_person(start, end):
            self._taker.command(start, end, **self._details(word, start, end, score))

    def _details(self, word: str | None, start: int, end: int, score: float | None) -> dict[str, Any]:
        recorder = self._recorder
        level_dbfs = recorder.level_dbfs(start, end)
        return {"word": word, "start": recorder.grid.time(start), "score": score, "level_dbfs": level_dbfs}

    def _was_reported(self, end: int) -> bool:
        woken_at = self._taker.state.woken_at
        return woken_at is not None and end - woken_at < self._frames(_SAME_SAYING_MS)

    def _is_a_person(self, start: int, end: int) -> bool:
        """Engines raise faint sound to a usable level, so they may hear a word in what is left of an echo."""
        return not self._removed_db or self._recorder.spoken(start, self._recorder.end) >= self._frames(
            _LEAST_SPEECH_MS
        )

    def _is_masked(self) -> bool:
        """Whether an echo was the louder sound for most of the time that a wake word takes."""
        if (tape := self._removed_db) is None:
            return False
        removed_db = tape.between(tape.end - self._frames(WORD_MS), tape.end)
        return bool(2 * np.count_nonzero(removed_db > _MASKING_DB) > len(removed_db))
