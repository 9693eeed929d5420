"""Energies relative to the running peak, over a floor that hides what noise would hide."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import total

_LEAST_PEAK = 1e-16  # far under a 16-bit step, even in a band that has been turned down


class PeakFloor(Stage):
    """Divide by the running peak of the mean band energy, and add a floor.

    Clean speech has deep valleys and pauses, which noise fills. With a floor, both look alike.
    The result does not depend on the input's gain, so a root of it has a known spread.
    """

    type: Literal["peak_floor"] = "peak_floor"
    source: Reads = "bands"
    target: Writes = "relative"
    floor_db: float = Field(default=45, ge=0, le=120)
    """How far the floor lies under the peak."""
    rise_ms: float = Field(default=100, ge=0, le=1000)
    """The time constant with which the peak follows a louder sound."""
    fall_ms: float = Field(default=3000, ge=10, le=MAX_WINDOW_MS)
    """The time constant with which the peak decays."""

    def design(self, grid: Grid, energy: Signal) -> Design:
        energy.expect("energy")
        relative = energy.but(
            dft_gain=None, spread=np.ones(energy.width), analysis={**energy.analysis, **self.analysis()}
        )
        coefficients = {
            "floor": 10 ** (-self.floor_db / 10),
            "rise": grid.step(self.rise_ms),
            "fall": grid.step(self.fall_ms),
        }
        return Design(_peak_floor, outputs=[relative], coefficients=coefficients, state={"peak": 1})


@kernel
def _peak_floor(energy: Row, relative: Row, floor: float, rise: float, fall: float, peak: DoubleRow) -> None:
    level = total(energy) / len(energy)
    peak[0] += (level - peak[0]) * (rise if level > peak[0] else fall)
    peak[0] = max(peak[0], _LEAST_PEAK)
    for i in range(0, len(energy), LANES):
        store(relative, i, load(energy, i) * (1 / peak[0]) + floor)
