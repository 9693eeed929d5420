"""Pitch salience by harmonic sieves: where the strongest voice's harmonics lie, as a feature for every bin.

A network that sees a few hundred hertz at a time would take long to learn that peaks far apart share one pitch.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Row, WordTable
from streamfront.native.lanes import LANES, lane_sum, load, maximum, splat, store
from streamfront.native.maths import exp
from streamfront.stages.networks.layers import LINEAR, dense, packed

PITCHES = 192
_LOWEST_HZ, _HIGHEST_HZ = 70, 450
_SHARPNESS = 2.0


def comb_tables(bins_hz: NDArray[np.float64]) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Two layers: one scores a spectrum against each pitch's comb, and one adds the combs up again."""
    pitches = np.geomspace(_LOWEST_HZ, _HIGHEST_HZ, PITCHES)[:, None]
    combs = np.cos(2 * np.pi * bins_hz / pitches) * (bins_hz > 0.6 * pitches)
    sieves = combs / (1 + bins_hz / 1000)
    sieves -= sieves.mean(axis=1, keepdims=True)
    sieves /= np.linalg.norm(sieves, axis=1, keepdims=True)
    no_bias = (0, 1), (0, 0)
    return packed(np.pad(sieves.T, no_bias)), packed(np.pad(combs, no_bias))


@subroutine
def find_harmonics(peaks: Row, sieves: WordTable, combs: WordTable, scores: Row) -> None:
    """Replace a spectrum by the combs of its likely pitches, scaled by how well they fit."""
    squares = splat(0.0)
    for i in range(0, len(peaks), LANES):
        squares += load(peaks, i) * load(peaks, i)
    scale = np.float32(1 / (math.sqrt(lane_sum(squares) / len(peaks)) + 1e-3))
    dense(sieves, peaks, scores, LINEAR)
    normaliser = splat(0.0)
    for i in range(0, PITCHES, LANES):
        score = load(scores, i) * scale  # at most the root of the count of bins, so its exponential is finite
        likelihood = exp(score * _SHARPNESS)
        normaliser += likelihood
        store(scores, i, likelihood * maximum(score, 0.0))
    for i in range(0, PITCHES, LANES):
        store(scores, i, load(scores, i) / lane_sum(normaliser))
    dense(combs, scores[:PITCHES], peaks, LINEAR)
