"""Telling new speech from the tail of the last: the end of a wake word, or of a turn that the program ended.

The detector hears no gap there, and a wake word's end is known only to about 0.1 s. So the audio's level decides.
"""

import numpy as np

from streamfront.turns.recorder import Recorder

LAST_WORD_MS = 700
TAIL_MS = 200, 500
"""After the mark, speech counts from the first if it is loud, and from the second in any case."""
LOUD_MS = 50

_LOUD = 10**-1.5
_DIP_FROM_MS, _DIP = 100, 10**1.5
_SYLLABLE, _SYLLABLE_MS = 10**-1.0, 80


def is_loud_after(recorder: Recorder, mark: int, now: int) -> bool:
    """Whether the sound past a tail's length comes within 15 dB of the last word's peak."""
    frames = recorder.grid.frames_in
    levels = recorder.levels(mark + frames(TAIL_MS[0]), now)
    return bool(np.count_nonzero(levels > _LOUD * _peak_before(recorder, mark)) >= frames(LOUD_MS))


def has_new_syllable(recorder: Recorder, mark: int, now: int) -> bool:
    """Whether the level dips by 15 dB near the mark, and comes back to within 10 dB of the last word's peak.

    A short word in the same breath does that, and is over within a tail's length. A drawn-out last vowel does not dip.
    """
    frames = recorder.grid.frames_in
    levels = recorder.levels(mark - frames(_DIP_FROM_MS), now)
    has_risen = levels > np.maximum(_DIP * np.minimum.accumulate(levels), _SYLLABLE * _peak_before(recorder, mark))
    return bool(np.count_nonzero(has_risen) >= frames(_SYLLABLE_MS))


def _peak_before(recorder: Recorder, mark: int) -> float:
    return float(recorder.levels(mark - recorder.grid.frames_in(LAST_WORD_MS), mark).max(initial=0))
