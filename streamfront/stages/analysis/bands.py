"""What every filter bank has in common: a frequency range, and bands that average noise."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Stage
from streamfront.errors import ConfigError


class BandRange(Stage):
    """Base of the stages that spread bands between two frequencies."""

    low_hz: float = Field(default=100, ge=0, le=24_000)
    """The bottom of the range, in Hz."""
    high_hz: float = Field(default=0, ge=-24_000, le=24_000)
    """Zero or less counts down from half the analysis rate, as in Kaldi."""

    def range_hz(self, grid: Grid) -> tuple[float, float]:
        nyquist = grid.rate / 2
        high = self.high_hz if self.high_hz > 0 else nyquist + self.high_hz
        if not self.low_hz + 1 <= high <= nyquist:
            raise ConfigError(f"low_hz to high_hz is {self.low_hz:g} to {high:g}; it must rise within 0 to {nyquist:g}")
        return self.low_hz, high


def independent_values(width_hz: NDArray[np.float64], duration_s: float) -> NDArray[np.float64]:
    """How many independent values a band's energy averages: its time-bandwidth product, at least 1."""
    return np.hypot(1, width_hz * duration_s)
