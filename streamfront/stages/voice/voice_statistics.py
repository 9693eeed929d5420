"""Sufficient statistics of some speech: whose voice it is, how loud and how near. Those of two stretches add up.

A row holds the sum of the speaker embeddings, and then four more sums, all weighted as the embeddings are.
"""

from __future__ import annotations

import math

import numpy as np

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row
from streamfront.native.lanes import LANES, lane_sum, load, splat, store
from streamfront.stages.voice.speaker_network import EMBEDDING

WEIGHT, HEARD, LEVEL, NEARNESS = range(EMBEDDING, EMBEDDING + 4)
"""A second of speech has a `WEIGHT` of about a half. `HEARD` is the part of that from this stream, and not from a saved
voice: the sums `LEVEL` and `NEARNESS`, in dB, are over that part."""
STATISTICS = EMBEDDING + LANES

LEAST_WEIGHT = 0.02
"""Any less is no speech."""


@inline
def accumulate(sums: Row, keep: float, more: Row) -> None:
    """`sums = keep * sums + more`."""
    for i in range(0, STATISTICS, LANES):
        store(sums, i, load(sums, i) * np.float32(keep) + load(more, i))


@inline
def scale(sums: Row, keep: float) -> None:
    for i in range(0, STATISTICS, LANES):
        store(sums, i, load(sums, i) * np.float32(keep))


@inline
def mean(sums: Row, column: int) -> float:
    """The mean `LEVEL` or `NEARNESS`, in dB."""
    return sums[column] / max(sums[HEARD], 1e-9)


@inline
def cosine(first: Row, second: Row) -> float:
    """The cosine between two voices, or 0 if either is empty."""
    product = first_square = second_square = splat(0.0)
    for i in range(0, EMBEDDING, LANES):
        a, b = load(first, i), load(second, i)
        product, first_square, second_square = product + a * b, first_square + a * a, second_square + b * b
    return min(max(lane_sum(product) / math.sqrt(lane_sum(first_square) * lane_sum(second_square) + 1e-20), -1), 1)
