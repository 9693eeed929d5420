"""What the speech network sees: each band against the recent level, against its floor, and against its last 50 ms.

All are ratios, so a microphone's gain changes none. Training runs this same code.
"""

from __future__ import annotations

import math

import numpy as np

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row
from streamfront.native.lanes import LANES, lane_sum, load, maximum, minimum, splat, store, where_less
from streamfront.native.maths import log
from streamfront.stage import QUIETEST
from streamfront.voice.analysis import BANDS, NARROW_BANDS

CUES = 3 * BANDS
TRACKED = 2 * BANDS + 2
"""The values kept between frames: each band's log floor and recent mean, the log level, and a count of frames."""

_LEVEL, _HEARD = 2 * BANDS, 2 * BANDS + 1
_RUMBLE_BANDS = 4  # under 180 Hz; they do not count towards the level

# Weights of a new 10 ms frame. The level follows peaks, and the floor follows valleys.
_LEVEL_UP, _LEVEL_DOWN = 0.1, 0.003
_FLOOR_UP, _FLOOR_DOWN = 0.005, 0.06
_RECENT = 0.2


@inline
def describe(energy: Row, tracked: Row, cues: Row) -> None:
    """Advance `tracked` by one frame of all the bands' energies, and write that frame's cues."""
    summed = splat(0.0)
    for band in range(_RUMBLE_BANDS, NARROW_BANDS, LANES):
        summed += load(energy, band)
    power = lane_sum(summed)
    rise = fall = np.float32(0)
    if power > QUIETEST:  # digital silence says nothing about the room
        tracked[_HEARD] = min(max(tracked[_HEARD], 0) + 1, 1000)
        early = 1 / tracked[_HEARD]  # the first frames are simply averaged
        rising = math.log(power) - tracked[_LEVEL]
        tracked[_LEVEL] += rising * max(_LEVEL_UP if rising > 0 else _LEVEL_DOWN, early)
        rise, fall = np.float32(max(_FLOOR_UP, early**1.5)), np.float32(max(_FLOOR_DOWN, early))
    for band in range(0, BANDS, LANES):
        now, floor = log(load(energy, band) + 1e-15), load(tracked, band)
        floor += (now - floor) * where_less(now, floor, fall, rise)
        store(tracked, band, floor)
        store(cues, band, minimum(maximum(now - tracked[_LEVEL], -20.0), 8.0) * 0.3 + 2.0)
        store(cues, BANDS + band, minimum(maximum(now - floor, -5.0), 14.0) * 0.4 - 0.6)
        recent = load(tracked, BANDS + band)
        change = now - recent
        store(tracked, BANDS + band, recent + change * _RECENT)
        store(cues, 2 * BANDS + band, minimum(maximum(change, -5.0), 5.0) * 0.7)
