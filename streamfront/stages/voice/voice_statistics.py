"""Sufficient statistics of some speech: whose voice it is, how loud and how near. Those of two stretches add up.

A row holds the sum of the speaker embeddings, and then four more sums, all weighted as the embeddings are.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from streamfront.core.stage import QUIETEST, Signal
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row
from streamfront.native.lanes import LANES, lane_sum, load, splat, store
from streamfront.stages.voice.speaker_network import EMBEDDING

WEIGHT, HEARD, LEVEL, NEARNESS = range(EMBEDDING, EMBEDDING + 4)
"""A second of speech has a `WEIGHT` of about a half. `HEARD` is the part of that from this stream, and not from a saved
voice: the sums `LEVEL` and `NEARNESS`, in dB, are over that part."""
STATISTICS = EMBEDDING + LANES

VOICE_HZ = 150, 4000
"""The band of `LEVEL`."""
LEAST_WEIGHT = 0.02
"""Any less is no speech."""


def level_weights(bands: Signal, speech: Signal, embedding: Signal, nearness: Signal) -> NDArray[np.float32]:
    """Check the signals that `measure` is given, and give the weight of each band in the level."""
    bands.expect("energy")
    speech.expect("probability")
    if embedding.size != EMBEDDING or nearness.size is not None:
        raise ConfigError("it reads the embedding and the nearness of a speaker_network stage")
    return ((VOICE_HZ[0] < bands.frequencies()) & (bands.frequencies() < VOICE_HZ[1])).astype(np.float32)


@inline
def measure(bands: Row, weights: Row, embedding: Row, nearness: float, seconds: float, now: Row) -> None:
    """The statistics of one frame, which holds this much speech."""
    power, squares = 0.0, splat(0.0)
    for band in range(len(bands)):
        power += weights[band] * bands[band]
    for i in range(0, EMBEDDING, LANES):
        squares += load(embedding, i) * load(embedding, i)
        store(now, i, load(embedding, i) * np.float32(seconds))
    store(now, EMBEDDING, splat(0.0))
    now[WEIGHT] = now[HEARD] = weight = math.sqrt(lane_sum(squares)) * seconds
    now[LEVEL], now[NEARNESS] = weight * 10 * math.log10(max(power, 0) + QUIETEST), weight * nearness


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
