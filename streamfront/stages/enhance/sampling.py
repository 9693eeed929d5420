"""Random numbers for kernels: eight xoshiro128+ generators (Blackman and Vigna) that run side by side.

Their state is a `(4, LANES)` table of words, so it goes into snapshots like any other.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, WordTable
from streamfront.native.lanes import LANES, load, sqrt, store, to_float
from streamfront.native.maths import log

GENERATOR_SHAPE = (4, LANES)


def seeded(rng: np.random.Generator) -> NDArray[np.uint32]:
    """A starting state."""
    return rng.integers(1, 2**32, GENERATOR_SHAPE, np.uint32)


@inline
def fill_uniform(generator: WordTable, row: Row) -> None:
    """Fill a row of whole vectors with numbers strictly between 0 and 1."""
    a, b, c, d = load(generator, (0, 0)), load(generator, (1, 0)), load(generator, (2, 0)), load(generator, (3, 0))
    for i in range(0, len(row), LANES):
        store(row, i, to_float((a + d) >> 9) * 2.0**-23 + 2.0**-24)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)
    for word, value in enumerate((a, b, c, d)):
        store(generator, (word, 0), value)


@inline
def fill_normal(generator: WordTable, row: Row) -> None:
    """Fill a row of whole pairs of vectors with standard normal numbers, by the Box-Muller transform."""
    fill_uniform(generator, row)
    for i in range(0, len(row), 2 * LANES):
        radius = sqrt(-2.0 * log(load(row, i)))
        half = (load(row, i + LANES) - 0.5) * math.pi  # half the angle, where short series reach 4e-6
        z = half * half
        sine = half * (1.0 - z * (1 / 6 - z * (1 / 120 - z * (1 / 5040 - z * (1 / 362_880)))))
        cosine = 1.0 - z * (1 / 2 - z * (1 / 24 - z * (1 / 720 - z * (1 / 40_320 - z * (1 / 3_628_800)))))
        store(row, i, radius * (1.0 - 2.0 * sine * sine))
        store(row, i + LANES, radius * 2.0 * sine * cosine)
