"""Level, slope and curvature from one window, which may reach further back than ahead."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.stages.features.deltas import filtered


class Trends(Stage):
    """The values, smoothed, and then the slope and curvature of the parabola that fits them best.

    It stands in for `Deltas` where look-ahead is scarce. A long window averages noise away, and
    most of it may lie in the past; the slope and curvature then describe the window's middle.
    """

    type: Literal["trends"] = "trends"
    source: Reads = "features"
    target: Writes = "features"
    behind_ms: float = Field(default=100, ge=1, le=250)
    """How far the fitted window reaches into the past."""
    ahead_ms: float = Field(default=10, ge=1, le=250)
    """How far it reaches into the future, which is the look-ahead."""
    smooth_ms: float = Field(default=20, ge=0, le=250)
    """How far a triangular average of the values reaches either way. Short of look-ahead, it is centred earlier."""

    def design(self, grid: Grid, values: Signal) -> Design:
        values.expect("values", "log", "root", "probability")
        behind, ahead = max(grid.frames_in(self.behind_ms), 1), max(grid.frames_in(self.ahead_ms), 1)
        offsets = np.arange(-behind, ahead + 1)
        reach = min(grid.frames_in(self.smooth_ms), (behind + ahead) // 2, behind)
        triangle = np.maximum(reach + 1 - np.abs(offsets - min(ahead - reach, 0)), 0)
        _, slope, half_curvature = np.linalg.pinv(np.vander(offsets - offsets.mean(), 3, increasing=True))
        return filtered(grid, values, np.array([triangle / triangle.sum(), slope, 2 * half_curvature]), ahead)
