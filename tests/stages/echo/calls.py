"""One scene for every way in: a loudspeaker talks for six seconds, and a person cuts in near the end."""

import functools

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.resample import resample
from tests.stages.echo.scenes import echo_of
from tests.support import needs
from tests.support.forms import CLIP, RATE

PAIR = {"channels": 2, "reference_channel": 1}
CUT_IN_S, LENGTH_S = 4, 6


@functools.cache
def interrupted(rate=RATE):
    """int16 `(n, 2)`: the microphone, and what was played."""
    played = read_mono(needs.data() / "read-speech/train/103-1240-0000.flac", RATE)[: LENGTH_S * RATE]
    microphone = echo_of(played)
    microphone[CUT_IN_S * RATE :] += read_mono(needs.data() / CLIP, RATE)[RATE // 2 :][: (LENGTH_S - CUT_IN_S) * RATE]
    pair = np.column_stack([resample(column, RATE, rate) for column in (microphone, played)])
    pair = np.rint(pair * 32767 / max(np.abs(pair).max(), 1)).astype("<i2")
    pair.flags.writeable = False
    return pair


def echo_taken_for_speech(times):
    """Whether these times, of starts and ends in turn, mark any speech in the two seconds before the person's."""
    return any(start < CUT_IN_S - 0.2 and end > CUT_IN_S - 2 for start, end in np.reshape(times, (-1, 2)))


def echo_left_db(cleaned, microphone, rate=RATE):
    """In the last second and a half before the person speaks."""
    alone = slice(round((CUT_IN_S - 1.6) * rate), round((CUT_IN_S - 0.1) * rate))
    return 20 * np.log10(max(cleaned[alone].std(), 1e-9) / (microphone[alone].std() / 32768))
