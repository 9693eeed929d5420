"""The few wide bands that multistream recognition treats separately (Berthommier and Glotin 1999, section 4.1)."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Stage
from streamfront.errors import ConfigError

SUBBANDS_HZ = ((216.0, 778.0), (707.0, 1631.0), (1262.0, 2709.0), (2121.0, 3769.0))
MAX_SUBBANDS = 8

_LEAST_HZ = 50


class Subbands(Stage):
    """Base of the stages that cut the spectrum into subbands."""

    subbands_hz: tuple[tuple[float, float], ...] = Field(default=SUBBANDS_HZ, min_length=1, max_length=MAX_SUBBANDS)
    """Each subband's lower and upper edge. They may overlap."""

    def edges_hz(self, grid: Grid) -> NDArray[np.float64]:
        highest = grid.rate / 2 - _LEAST_HZ
        for low, high in self.subbands_hz:
            if not _LEAST_HZ <= low <= high - _LEAST_HZ or high > highest:
                raise ConfigError(
                    f"subbands_hz has {low:g} to {high:g}; "
                    f"a subband is at least {_LEAST_HZ} Hz wide, within {_LEAST_HZ} to {highest:g}"
                )
        return np.array(self.subbands_hz)
