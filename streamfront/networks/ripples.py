"""Cues from the spectrum's ripple: how far each band stands out of its neighbours, which is what harmonics do.

A note's ripple holds still, a voice's glides, and that of noise is new in every frame. Products of the ripple with
its past tell these apart at any pitch, where a network would have to learn each pitch from examples.
"""

from __future__ import annotations

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import LANES, lane_sum, load, maximum, minimum, splat, sqrt, store
from streamfront.networks.analysis import BANDS

_GROUPS = BANDS // LANES
RIPPLE_CUES = 4 * _GROUPS
"""For each group of bands: the ripple's depth, its likeness to 20 ms ago and to the last 150 ms, and its glide."""
PAST = 3, BANDS + LANES
"""Kept between frames: the last two ripples and their running mean, with margins of zeros."""

_LAST, _EARLIER, _USUAL = range(3)
_MARGIN = 2
_RECENT = 0.07


@inline
def describe_ripple(levels: Row, past: Table, edged: Row, cues: Row) -> None:
    """From the bands' log levels, advance `past` by one frame and write the cues. `edged` is as long as its rows."""
    store(edged, 0, splat(levels[0]))
    store(edged, BANDS, splat(levels[BANDS - 1]))
    for band in range(0, BANDS, LANES):
        store(edged, _MARGIN + band, load(levels, band))
    for group in range(_GROUPS):
        at = _MARGIN + group * LANES
        around = load(edged, at - 2) + load(edged, at - 1) + load(edged, at + 1) + load(edged, at + 2)
        ripple = minimum(maximum(load(edged, at) * 4.0 - around, -3.0), 3.0)
        earlier, usual = load(past, (_EARLIER, at)), load(past, (_USUAL, at))
        slope = load(past, (_EARLIER, at + 1)) - load(past, (_EARLIER, at - 1))
        moved = ripple - earlier
        cues[group] = lane_sum(ripple * ripple)
        cues[_GROUPS + group] = lane_sum(moved * moved)
        cues[2 * _GROUPS + group] = lane_sum((ripple - usual) * (ripple - usual))
        cues[3 * _GROUPS + group] = lane_sum(moved * slope)
        store(edged, at - _MARGIN, ripple)  # what lay there has been read
    for at in range(_MARGIN, _MARGIN + BANDS, LANES):
        ripple, usual = load(edged, at - _MARGIN), load(past, (_USUAL, at))
        store(past, (_EARLIER, at), load(past, (_LAST, at)))
        store(past, (_LAST, at), ripple)
        store(past, (_USUAL, at), usual + (ripple - usual) * _RECENT)
    depth = load(cues, 0)
    store(cues, 0, sqrt(depth) * 0.8 - 2.0)
    for row in range(1, 3):
        change = load(cues, row * _GROUPS)
        store(cues, row * _GROUPS, sqrt(change / (change + depth + 0.1)) * 5.0 - 3.0)
    store(cues, 3 * _GROUPS, minimum(maximum(load(cues, 3 * _GROUPS) / (depth + 2.0), -2.0), 2.0) * 1.5)
