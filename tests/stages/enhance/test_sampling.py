from typing import Literal

import numpy as np
from scipy import stats

from streamfront.native.kernel import WordTable
from streamfront.stages import Design, Reads, Row, Signal, Stage, Writes, kernel
from streamfront.stages.enhance.sampling import GENERATOR_SHAPE, fill_normal, fill_uniform, seeded
from tests.support.twins import run

SEED = seeded(np.random.default_rng(0))


class Draws(Stage):
    type: Literal["test_draws"] = "test_draws"
    source: Reads = "samples"
    uniform: Writes = "uniform"
    normal: Writes = "normal"

    def design(self, grid, samples):
        return Design(_draw, [Signal(256), Signal(256)], {"seed": SEED}, {"generator": GENERATOR_SHAPE})


@kernel
def _draw(samples: Row, uniform: Row, normal: Row, frame: int, seed: WordTable, generator: WordTable):
    for word in range(0 if frame else 4):
        for lane in range(8):
            generator[word, lane] = seed[word, lane]
    fill_uniform(generator, uniform)
    fill_normal(generator, normal)


def draws(name):
    return np.float64(run(np.zeros(160_000), Draws(), outputs=[name])[name])


def test_each_lane_is_xoshiro128_plus():
    s, expected = SEED.copy(), []
    for _ in range(32):
        expected.append((((s[0] + s[3]) >> 9) + 0.5) / 2**23)
        t = s[1] << 9
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = s[3] << 11 | s[3] >> 21
    np.testing.assert_array_equal(draws("uniform")[0], np.ravel(expected))


def test_normal_numbers_are_normal_and_independent():
    values = draws("normal").ravel()
    assert stats.kstest(values, "norm").pvalue > 0.01
    assert abs(stats.kurtosis(values)) < 0.04
    for lag in (1, 8, 16):
        for power in (1, 2):
            assert abs(np.corrcoef(values[lag:] ** power, values[:-lag] ** power)[0, 1]) < 0.008
