"""A short request as a small array hears it."""

import numpy as np

from tests.stages.voice.scenes import scene
from tests.support.signals import white
from tests.wake.recordings import REQUEST

_SAID = scene(0.5, REQUEST, 1.1, floor=0)[0]
_FAN = white(len(_SAID) / 16_000, 0.002, seed=9)

FOUR = np.column_stack(
    [np.roll(_SAID, n) + np.roll(_FAN, -2 * n) + white(len(_SAID) / 16_000, 2e-4, seed=n) for n in range(4)]
).astype(np.float32)
"""The person and a fan lie in opposite directions."""

SIX = np.column_stack([white(len(FOUR) / 16_000, 0.2), FOUR, np.zeros(len(FOUR), np.float32)])
"""The same in a ReSpeaker's layout, with static in place of its own processed channel."""
RESPEAKER = {"channels": 6, "channel": (1, 2, 3, 4), "reference_channel": 5}


def as_int16(samples):
    return np.rint(32767 * samples.clip(-1, 1)).astype("<i2")
