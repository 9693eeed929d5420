"""Harmonic features, from the spectrum's fine structure: the ripple by which each band stands out of its neighbours.

A note's harmonics hold still, a voice's glide, and the ripple of noise is new in every frame. Products of the ripple
with its past tell these apart at any pitch, where a network would have to learn each pitch from examples.
"""

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import LANES, lane_sum, load, maximum, minimum, splat, sqrt, store
from streamfront.stages.networks.filterbank import BANDS

_GROUPS = BANDS // LANES
HARMONIC_FEATURES = 4 * _GROUPS
"""For each group of bands: the ripple's depth, its change from 20 ms ago and from the last 150 ms, and its glide."""
PAST = 3, BANDS + LANES
"""Kept between frames: the last two ripples and their running mean, with margins of zeros."""

_LAST, _EARLIER, _MEAN = range(3)
_MARGIN = 2
_RECENT = 0.07


@inline
def compute_harmonic_features(levels: Row, past: Table, row: Row, features: Row) -> None:
    """From the bands' log levels, advance `past` by one frame and write the features.

    `row` is scratch, as long as a row of `past`.
    """
    store(row, 0, splat(levels[0]))
    store(row, BANDS, splat(levels[BANDS - 1]))
    for band in range(0, BANDS, LANES):
        store(row, _MARGIN + band, load(levels, band))
    for group in range(_GROUPS):
        at = _MARGIN + group * LANES
        around = load(row, at - 2) + load(row, at - 1) + load(row, at + 1) + load(row, at + 2)
        ripple = minimum(maximum(load(row, at) * 4.0 - around, -3.0), 3.0)
        earlier, mean = load(past, (_EARLIER, at)), load(past, (_MEAN, at))
        slope = load(past, (_EARLIER, at + 1)) - load(past, (_EARLIER, at - 1))
        moved = ripple - earlier
        features[group] = lane_sum(ripple * ripple)
        features[_GROUPS + group] = lane_sum(moved * moved)
        features[2 * _GROUPS + group] = lane_sum((ripple - mean) * (ripple - mean))
        features[3 * _GROUPS + group] = lane_sum(moved * slope)
        store(row, at - _MARGIN, ripple)  # what lay there has been read
    for at in range(_MARGIN, _MARGIN + BANDS, LANES):
        ripple, mean = load(row, at - _MARGIN), load(past, (_MEAN, at))
        store(past, (_EARLIER, at), load(past, (_LAST, at)))
        store(past, (_LAST, at), ripple)
        store(past, (_MEAN, at), mean + (ripple - mean) * _RECENT)
    depth = load(features, 0)
    store(features, 0, sqrt(depth) * 0.8 - 2.0)
    for kind in range(1, 3):
        change = load(features, kind * _GROUPS)
        store(features, kind * _GROUPS, sqrt(change / (change + depth + 0.1)) * 5.0 - 3.0)
    store(features, 3 * _GROUPS, minimum(maximum(load(features, 3 * _GROUPS) / (depth + 2.0), -2.0), 2.0) * 1.5)
