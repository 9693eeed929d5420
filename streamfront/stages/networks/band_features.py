"""The input features of the speech and mask networks: three log ratios for each band of `voice.bands`.

Each band's energy is taken over the stream's recent level, over the band's noise floor, and over its own last 50 ms.
A microphone's gain changes none of those. Six more features tell the detector how loud the stream is and has been,
which is what sets a murmur next door apart from a talker. Training runs this same code.
"""

import math

import numpy as np

from streamfront.core.stage import QUIETEST
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row
from streamfront.native.lanes import LANES, lane_sum, load, maximum, minimum, splat, store, where_less
from streamfront.native.maths import log
from streamfront.stages.networks.filterbank import BANDS, NARROW_BANDS

BAND_FEATURES = 3 * BANDS
FEATURES = BAND_FEATURES + 6
TRACKED = 2 * BANDS + 3
"""Kept between frames: each band's log floor and recent mean, the log level and its peak, and a count of frames."""

_LEVEL, _PEAK, _HEARD = range(2 * BANDS, TRACKED)
_RUMBLE_BANDS = 4  # under 180 Hz; they do not count towards the level

# Weights of a new 10 ms frame. The level follows peaks, and the floor follows valleys.
_LEVEL_UP, _LEVEL_DOWN = 0.1, 0.003
_FLOOR_UP, _FLOOR_DOWN = 0.005, 0.06
_RECENT = 0.2
_PEAK_FALL = 0.0006  # a quarter of a decibel each second
_RANGE = 1e-7
_USUAL_LEVEL = -8.0  # 35 dB under full scale


@inline
def compute_band_features(energy: Row, tracked: Row, features: Row, limit_range: bool) -> None:
    """Advance `tracked` by one frame of all the bands' energies, and write that frame's features.

    With `limit_range`, energies get a floor 70 dB under the level, so that rounding does not show in an empty band.
    """
    summed = splat(0.0)
    for band in range(_RUMBLE_BANDS, NARROW_BANDS, LANES):
        summed += load(energy, band)
    power = lane_sum(summed)
    loudness = math.log(power + 1e-15)
    rise = fall = np.float32(0)
    if power > QUIETEST:  # digital silence says nothing about the room
        tracked[_HEARD] = min(max(tracked[_HEARD], 0) + 1, 1000)
        early = 1 / tracked[_HEARD]  # the first frames are simply averaged
        rising = loudness - tracked[_LEVEL]
        tracked[_LEVEL] += rising * max(_LEVEL_UP if rising > 0 else _LEVEL_DOWN, early)
        tracked[_PEAK] = max(tracked[_LEVEL], tracked[_PEAK] - _PEAK_FALL) if early < 1 else loudness
        rise, fall = np.float32(max(_FLOOR_UP, early**1.5)), np.float32(max(_FLOOR_DOWN, early))
    least = np.float32(max(power, math.exp(min(tracked[_LEVEL], 10))) * _RANGE + QUIETEST if limit_range else 1e-15)
    for band in range(0, BANDS, LANES):
        now, floor = log(load(energy, band) + least), load(tracked, band)
        floor += (now - floor) * where_less(now, floor, fall, rise)
        store(tracked, band, floor)
        store(features, band, minimum(maximum(now - tracked[_LEVEL], -20.0), 8.0) * 0.3 + 2.0)
        store(features, BANDS + band, minimum(maximum(now - floor, -5.0), 14.0) * 0.4 - 0.6)
        recent = load(tracked, BANDS + band)
        change = now - recent
        store(tracked, BANDS + band, recent + change * _RECENT)
        store(features, 2 * BANDS + band, minimum(maximum(change, -5.0), 5.0) * 0.7)
    level, peak, floors = tracked[_LEVEL], np.float64(tracked[_PEAK]), splat(0.0)
    for band in range(_RUMBLE_BANDS, NARROW_BANDS, LANES):
        floors += load(tracked, band)
    mean_floor = lane_sum(floors) / (NARROW_BANDS - _RUMBLE_BANDS)
    overall = (loudness - _USUAL_LEVEL, peak - _USUAL_LEVEL, loudness - peak + 3, level - peak, mean_floor - peak + 10)
    for i in range(len(overall)):
        features[BAND_FEATURES + i] = min(max(overall[i], -12), 12) * 0.3
    features[FEATURES - 1] = 1 - min(max(tracked[_HEARD], 0), 1000) / 1000
