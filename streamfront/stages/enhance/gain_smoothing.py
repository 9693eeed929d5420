"""Smoothing of an enhancer's gain over time and frequency, like the weight smoothing of PNCC (Kim and Stern 2016)."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, first_lanes, load, maximum, minimum, padded, splat, store
from streamfront.native.maths import exp, log, project

_LEAST_GAIN = 1e-5


class GainSmoothing(Stage):
    """Scale each energy by the mean share that an enhancer kept around it, which evens out lone peaks of noise."""

    type: Literal["gain_smoothing"] = "gain_smoothing"
    source: Reads = "bands"
    estimate: Reads = "estimate"
    target: Writes = "enhanced"
    reach_ms: float = Field(default=20, ge=0, le=250)
    """How far the mean reaches either way in time, which is the look-ahead."""
    reach_bands: int = Field(default=4, ge=0, le=MAX_BANDS)
    """How far it reaches either way in frequency. The outermost bands stand in for those beyond them."""
    exponent: float = Field(default=1.5, gt=0, le=4)
    """The mean is raised to this power. Over 1, it takes more away."""

    def design(self, grid: Grid, noisy: Signal, estimate: Signal) -> Design:
        noisy.expect("energy")
        estimate.expect("energy")
        estimate.expect_bands_of(noisy)
        reach, bands, columns = grid.frames_in(self.reach_ms), np.arange(noisy.width), padded(noisy.width)
        frames, weights = 2 * reach + 1, np.zeros((noisy.width, columns))
        for offset in range(-self.reach_bands, self.reach_bands + 1):
            weights[np.clip(bands + offset, 0, bands[-1]), bands] += 1 / (frames * (2 * self.reach_bands + 1))
        return Design(
            _gain_smoothing,
            outputs=[noisy],
            coefficients={"weights": weights, "exponent": self.exponent},
            state={"gains": (frames, columns), "delayed": (reach + 1, columns)},
            scratch={"summed": noisy.width},
            lookahead=reach,
        )


@kernel
def _gain_smoothing(
    noisy: Row,
    estimate: Row,
    enhanced: Row,
    frame: int,
    weights: Table,
    exponent: float,
    gains: Table,
    delayed: Table,
    summed: Row,
) -> None:
    for i in range(0, len(noisy), LANES):
        energy = first_lanes(load(noisy, i), len(noisy) - i, 0.0)
        kept = first_lanes(load(estimate, i), len(noisy) - i, 0.0)
        gain, running = minimum(kept / maximum(energy, QUIETEST), 1.0), splat(0.0)
        for row in range(len(gains)):
            if not frame or row == frame % len(gains):
                store(gains, (row, i), gain)
            running += load(gains, (row, i))
        store(summed, i, running)
        store(delayed, (frame % len(delayed), i), energy)
    project(summed, weights, enhanced)
    for i in range(0, len(noisy), LANES):
        gain = exp(log(maximum(load(enhanced, i), _LEAST_GAIN)) * exponent)
        store(enhanced, i, gain * load(delayed, ((frame + 1) % len(delayed), i)))
