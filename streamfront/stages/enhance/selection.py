"""Frame selection by the frame suitability measure (Das and Panda, section 3)."""

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, MayRead, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, first_lanes, lane_sum, load, maximum, splat, sqrt


class FrameSelection(Stage):
    """Marks the frames whose spectrum is uneven enough to be speech, with 1. No frame is dropped.

    `suitability` is the energy-normalised variance of the bands' magnitudes (eq. 3): 0 for a flat
    spectrum, and near 1 when one band holds everything.
    """

    type: Literal["frame_selection"] = "frame_selection"
    source: Reads = "enhanced"
    noise: MayRead = None
    """With it, each band is divided by its noise first, so that noise of any colour is flat."""
    target: Writes = "keep"
    suitability: Writes = "suitability"
    threshold: float = Field(default=0.17, ge=0, le=1)
    """The `suitability` from which a frame is marked."""

    def design(self, grid: Grid, energy: Signal, noise: Signal | None) -> Design:
        energy.expect("energy")
        if noise:
            noise.expect("energy")
            noise.expect_bands_of(energy)
        outputs = [Signal(kind="probability"), Signal()]
        return Design(_select, outputs=outputs, coefficients={"threshold": self.threshold}, cost=10 * energy.width)


@kernel
def _select(energy: Row, noise: Row, keep: Row, suitability: Row, threshold: float) -> None:
    bands, magnitudes, squares = len(energy), splat(0.0), splat(0.0)
    for c in range(0, bands, LANES):
        square = maximum(load(energy, c), 0.0)
        if len(noise):
            square /= maximum(load(noise, c), QUIETEST)
        square = first_lanes(square, bands - c, 0.0)
        magnitudes += sqrt(square)
        squares += square
    whole = lane_sum(squares)
    suitability[0] = max(1 - lane_sum(magnitudes) ** 2 / (bands * whole), 0) if whole > 0 else 0
    keep[0] = suitability[0] > threshold
