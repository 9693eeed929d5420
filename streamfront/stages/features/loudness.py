"""PLP's step from intensity to loudness (Hermansky 1990)."""

from typing import Literal

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, load, minimum, store
from streamfront.native.maths import exp

_EXPONENT = 0.33
_LOUDEST = 69.0  # the log of 1e30, which leaves room to sum the results


class Loudness(Stage):
    """From natural log energies: the equal-loudness weighting, then a power of 0.33."""

    type: Literal["loudness"] = "loudness"
    source: Reads = "features"
    target: Writes = "features"

    def design(self, grid: Grid, energies: Signal) -> Design:
        energies.expect("log")
        w2 = (2 * np.pi * np.maximum(energies.frequencies(), 1)) ** 2
        weights = (w2 + 56.8e6) * w2**2 / ((w2 + 6.3e6) ** 2 * (w2 + 0.38e9))
        return Design(
            _loudness,
            outputs=[energies.but(kind="root")],
            coefficients={"log_weights": np.log(weights)},
            cost=15 * energies.width,
        )


@kernel
def _loudness(energies: Row, loudness: Row, log_weights: Row) -> None:
    for i in range(0, len(energies), LANES):
        store(loudness, i, exp(minimum((load(energies, i) + load(log_weights, i)) * _EXPONENT, _LOUDEST)))
