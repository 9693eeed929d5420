"""Evening out the length of the feature vector, which noise shrinks more than it turns."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, first_lanes, lane_sum, load, splat, store


class EvenLength(Stage):
    """Scale each value by its usual spread, and divide the frame by `sqrt(mean square + softness)`."""

    type: Literal["even_length"] = "even_length"
    source: Reads = "features"
    target: Writes = "features"
    softness: float = Field(default=1.5, ge=0.01, le=100)
    """The more there is, the less a pause's short vectors are blown up."""

    def design(self, grid: Grid, values: Signal) -> Design:
        values.expect("values")
        if values.spread is None:
            raise ConfigError("it needs values whose spread is known, such as those of normalise and then trends")
        coefficients = {"scales": 1 / np.maximum(values.spread, 1e-6), "softness": self.softness}
        return Design(_even_length, outputs=[Signal(values.size, analysis=values.analysis)], coefficients=coefficients)


@kernel
def _even_length(values: Row, evened: Row, scales: Row, softness: float) -> None:
    squares = splat(0.0)
    for i in range(0, len(values), LANES):
        scaled = first_lanes(load(values, i) * load(scales, i), len(values) - i, 0.0)
        squares += scaled * scaled
    gain = 1 / np.sqrt(lane_sum(squares) / len(values) + softness)
    for i in range(0, len(values), LANES):
        store(evened, i, load(values, i) * load(scales, i) * gain)
