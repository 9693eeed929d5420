import numba
import numpy as np

from streamfront.native.backend.passes import OPTIONS
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import exp, log


@numba.njit(**OPTIONS)
def exp_and_log(values, exponentials, logarithms):
    for i in range(0, len(values), LANES):
        store(exponentials, i, exp(load(values, i)))
        store(logarithms, i, log(load(exponentials, i)))


def test_exp_and_log_are_accurate_over_their_whole_range():
    values = np.linspace(-100, 100, 80_000, dtype=np.float32)
    exponentials, logarithms = np.empty((2, len(values)), np.float32)
    exp_and_log(values, exponentials, logarithms)
    np.testing.assert_allclose(exponentials, np.exp(np.clip(values, -87, 87).astype(np.float64)), rtol=3e-7)
    np.testing.assert_allclose(logarithms, np.log(exponentials.astype(np.float64)), rtol=2e-7, atol=1e-7)
