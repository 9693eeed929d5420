"""Enrolment, between two pushes: some speech, such as a wake word, becomes the voice that a tracker follows."""

import math

import numpy as np

from streamfront.native.kernel import DoubleRow, Row, Table
from streamfront.stages.voice.speaker_network import EMBEDDING
from streamfront.stages.voice.talker_tracker import (
    CONTEXT,
    HELD,
    MAIN,
    PERSON,
    RECENT,
    RIVAL,
    SCORE,
    SPOKEN_S,
    STRETCH,
    VERDICT,
)
from streamfront.stages.voice.talker_tuning import Tuning
from streamfront.stages.voice.voice_statistics import HEARD, LEVEL, WEIGHT

_KEPT_WEIGHT = 2.0  # of what was known of a voice that is named again: 4 s, so that a wrong match soon fades
_RECENT_WEIGHT = 0.2
_QUIETER_DB = 3


def name_voice(named: Row, voices: Table, status: DoubleRow, tuning: Tuning, is_known: bool) -> None:
    """Make these statistics the main talker's. The last one is merged with them, or else becomes the rival.

    `is_known` says that they have already passed for the last one's.
    """
    known = voices[MAIN].copy()
    if _may_be_same_voice(named, voices[RIVAL], tuning):
        voices[RIVAL] = 0
    if is_known or _cosine(named, known) > tuning.same_voice:
        named = named + known * (_KEPT_WEIGHT / max(known[WEIGHT], _KEPT_WEIGHT))
    elif known.any() and not _may_be_same_voice(named, known, tuning):
        voices[RIVAL] = known
    voices[MAIN], voices[STRETCH] = named, 0
    status[HELD] = 1
    if status[SPOKEN_S]:  # the speech that is going on counts as this voice's
        voices[[RECENT, CONTEXT]] = named * (_RECENT_WEIGHT / max(named[WEIGHT], _RECENT_WEIGHT))
        status[[SCORE, VERDICT]] = tuning.highest, PERSON


def _cosine(first: Row, second: Row) -> float:
    a, b = (row[:EMBEDDING].astype(np.float64) for row in (first, second))
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))


def _may_be_same_voice(named: Row, earlier: Row, tuning: Tuning) -> bool:
    """One word lies far from its speaker's mean, and a person who was made their own rival would be shut out.

    So the cosine is corrected for the shortness of both, unless the voice was also quieter than the word.
    """
    named_db, earlier_db = (row[LEVEL] / max(row[HEARD], 1e-9) for row in (named, earlier))
    shortfalls = (1 + tuning.voice_shortfall / max(row[WEIGHT], 0.1) for row in (named, earlier))
    correction = math.sqrt(math.prod(shortfalls)) if earlier_db > named_db - _QUIETER_DB else 1
    return _cosine(named, earlier) * correction > tuning.same_voice
