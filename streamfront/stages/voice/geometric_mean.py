"""Two detectors as one."""

import math
from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, kernel
from streamfront.stages.networks.filterbank import WidebandStage


class GeometricMean(WidebandStage):
    """The geometric mean of two probabilities. Either detector can veto a sound, unless the second is sure of it."""

    type: Literal["geometric_mean"] = "geometric_mean"
    first: Reads = "speech.1"
    second: Reads = "speech.3"
    target: Writes = "speech"
    floor: float = Field(default=0.75, ge=0, le=1)
    """The first counts as at least this times the second's square. The first edition is deaf to very high voices."""

    def design(self, grid: Grid, first: Signal, second: Signal) -> Design:
        for signal in first, second:
            signal.expect("probability")
            if signal.width != 1:
                raise ConfigError(f"it takes one probability a frame from each input, not {signal.width}")
        return Design(_geometric_mean, outputs=[first], coefficients={"floor": self.floor})


@kernel
def _geometric_mean(first: Row, second: Row, mean: Row, floor: float) -> None:
    mean[0] = math.sqrt(max(first[0], floor * second[0] * second[0]) * abs(second[0]))
