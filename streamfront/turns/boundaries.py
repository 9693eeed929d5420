"""Where speech begins and ends, judged by the audio's level where the detector is too coarse.

The detector runs on in a room's reverberation. It also hears no gap between new speech and the tail of the last: the
end of a wake word, which is known only to about 0.1 s, or of a turn that the program ended.
"""

import numpy as np

from streamfront.presets.listening import PHONES
from streamfront.stages.phones.dictionary import PHONES as LABELS
from streamfront.stages.phones.network import LAG_S
from streamfront.turns.recorder import Recorder

TAIL_MS = 200, 500
"""After the mark, speech counts from the first if it is loud, and from the second in any case."""

WEAK_SOUNDS_MS = 80
"""How much shorter a pause may be than it seems, since a word ends and begins with sounds that are hard to hear."""

_LAST_WORD_MS = 700
_LOUD, _LOUD_MS = 10**-1.5, 50
_DIP_FROM_MS, _DIP = 100, 10**1.5
_SYLLABLE, _SYLLABLE_MS = 10**-1.0, 80
_FADED, _HANGOVER_MS = 10**-1.9, 200
_PHONES_MS = 80
_CERTAIN, _TOLD_APART, _TOLD_APART_MS = 0.95, 0.4, 200
_NO_COUGH = [number for number, label in enumerate(LABELS) if number and label not in ("HH", "AH")]
_OVER_BACKGROUND = 10**-0.6
_MOSTLY, _AS_LOUD_DB = 0.8, 6


def faded(recorder: Recorder, end: int) -> int:
    """Where the speech that the detector ended here had fallen 19 dB under its last word's peak."""
    levels = recorder.levels(end - recorder.grid.frames_in(_LAST_WORD_MS), end)
    faint = np.argmax(levels[::-1] >= _FADED * levels.max()) if len(levels) else 0
    return end - min(int(faint), recorder.grid.frames_in(_HANGOVER_MS))


def is_only_a_tail(
    recorder: Recorder, signal: str, since: int, mark: int, after_wake_word: bool, has_background: bool
) -> bool:
    """Whether the speech in `signal`, which began at `since`, may be no more than the end of what ended at `mark`."""
    frames = recorder.grid.frames_in
    early, late = (mark + frames(ms) for ms in TAIL_MS)
    if since >= early or recorder.voiced(late, signal):
        return False
    peak = float(recorder.levels(mark - frames(_LAST_WORD_MS), mark).max(initial=0))
    if has_background:  # which fills any dip, and is loud itself
        return bool(np.sum(recorder.levels(early, recorder.now) > _OVER_BACKGROUND * peak) < frames(_LOUD_MS))
    if after_wake_word and _has_new_syllable(recorder, mark, peak):
        return False
    loud = np.count_nonzero(recorder.levels(early, recorder.now) > _LOUD * peak)
    return min(recorder.voiced(early, signal), int(loud)) < frames(_LOUD_MS)


def _has_new_syllable(recorder: Recorder, mark: int, peak: float) -> bool:
    """Whether the level dips by 15 dB near the mark, and comes back to within 10 dB of the last word's peak.

    A short word in the same breath does that, and is over within a tail's length. A drawn-out last vowel does not dip.
    """
    frames = recorder.grid.frames_in
    levels = recorder.levels(mark - frames(_DIP_FROM_MS), recorder.now)
    has_risen = levels > np.maximum(_DIP * np.minimum.accumulate(levels), _SYLLABLE * peak)
    return bool(np.count_nonzero(has_risen) >= frames(_SYLLABLE_MS))


def holds_phones(recorder: Recorder, since: int) -> bool:
    """Whether the phone network has heard speech since this frame. A cough or a chime can fool the detector alone."""
    return PHONES not in recorder.signals or _phones(recorder, since, recorder.end) >= recorder.grid.frames_in(
        _PHONES_MS
    )


def is_surely_speech(recorder: Recorder, since: int) -> bool:
    """Whether the phone network has told phones apart that a cough lacks. Fewer do if the detector was certain."""
    if PHONES not in recorder.signals:
        return True
    speech, phones = (recorder.signals[name].between(since, recorder.end) for name in ("speech", PHONES))
    frames = recorder.grid.frames_in
    is_certain = np.count_nonzero(speech > _CERTAIN) >= frames(_PHONES_MS)
    told_apart = np.count_nonzero(phones[:, _NO_COUGH].max(axis=1) > _TOLD_APART)
    return bool(told_apart >= frames(_PHONES_MS if is_certain else _TOLD_APART_MS))


def _phones(recorder: Recorder, first: int, last: int) -> float:
    """How many of these frames hold a phone, as far as the network has got."""
    lag = recorder.grid.frames_in(1000 * LAG_S)
    return float((1 - recorder.signals[PHONES].between(first + lag, last + lag)[:, 0]).sum())


def word_start(recorder: Recorder, end: int, usual: int) -> int:
    """Where a word that ended here began: after the last pause, or if there was none lately, `usual` frames before."""
    silent = recorder.signals["speech"].between(end - 2 * usual, end - usual // 2)[::-1] < 0.5
    return max(end - (usual // 2 + int(silent.argmax()) if silent.any() else usual), 0)


def is_within_a_sentence(recorder: Recorder, earliest: int, start: int, end: int) -> bool:
    """Whether a word follows more speech than a "please" or an "okay", and that speech was nearly as loud."""
    lead = recorder.grid.frames_in(_LAST_WORD_MS)
    first = max(start - lead, earliest)
    spoken = np.count_nonzero(recorder.signals["speech"].between(first, start) >= 0.5)
    is_long = max(spoken, _phones(recorder, first, start) if PHONES in recorder.signals else 0) > _MOSTLY * lead
    return bool(is_long) and recorder.level_dbfs(first, start) > recorder.level_dbfs(start, end) - _AS_LOUD_DB
