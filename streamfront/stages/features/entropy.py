"""Multi-band spectral entropy (Misra, Ikbal, Bourlard and Hermansky 2004)."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import IntRow, Row, kernel
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import log, total

_LN2 = math.log(2)


class SpectralEntropy(Stage):
    """The spectrum is scaled to sum to 1. Each of several equal bands gives its share of the entropy, in bits."""

    type: Literal["spectral_entropy"] = "spectral_entropy"
    source: Reads = "power"
    target: Writes = "features"
    bands: int = Field(default=5, ge=1, le=MAX_BANDS)
    """How many equal bands the spectrum is cut into."""

    def design(self, grid: Grid, power: Signal) -> Design:
        power.expect("energy")
        if self.bands > power.width:
            raise ConfigError(f"bands is {self.bands}, but the spectrum has only {power.width} values")
        return Design(
            _spectral_entropy,
            outputs=[Signal(self.bands, analysis={**power.analysis, **self.analysis()})],
            coefficients={"edges": np.arange(self.bands + 1) * power.width // self.bands},
            scratch={"terms": power.width},
            cost=20 * power.width,
        )


@kernel
def _spectral_entropy(power: Row, entropy: Row, edges: IntRow, terms: Row) -> None:
    floor = QUIETEST / len(power)  # digital silence counts as a flat spectrum
    scale = 1 / (total(power) + QUIETEST)
    for i in range(0, len(power), LANES):
        share = (load(power, i) + floor) * scale
        store(terms, i, share * log(share) * (-1 / _LN2))
    for band in range(len(entropy)):
        entropy[band] = total(terms[edges[band] : edges[band + 1]])
