"""PLP's critical bands (Hermansky 1990), laid out within subbands."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import padded
from streamfront.native.maths import project
from streamfront.stages.analysis.subbands import MAX_SUBBANDS, Subbands


class CriticalBands(Subbands):
    """Energies under PLP's masking curves, evenly spaced in Bark within each subband, one subband after another.

    A curve is cut off at its subband's edges, so that noise outside them stays out.
    """

    type: Literal["critical_bands"] = "critical_bands"
    source: Reads = "power"
    target: Writes = "critical_bands"
    channels: int = Field(default=5, ge=1, le=MAX_BANDS // MAX_SUBBANDS)
    """How many bands each subband has."""

    def design(self, grid: Grid, power: Signal) -> Design:
        power.expect("energy")
        bins = 6 * np.arcsinh(power.frequencies()[:, None] / 600)
        low, high = np.repeat(6 * np.arcsinh(self.edges_hz(grid) / 600), self.channels, axis=0).T
        centres = low + (high - low) * (np.arange(len(low)) % self.channels + 0.5) / self.channels
        above = bins - centres
        weights = 10 ** np.minimum(np.minimum(above + 0.5, -2.5 * (above - 0.5)), 0)
        weights *= (np.maximum(low, centres - 2.5) <= bins) & (bins <= np.minimum(high, centres + 1.3))
        if not weights.any(axis=0).all():
            raise ConfigError(f"a band holds none of the {len(bins)} bins; use wider subbands, or a longer window")
        analysis = {**power.analysis, **self.analysis()}
        bands = power.but(size=len(centres), centres_hz=600 * np.sinh(centres / 6), averaged=None, analysis=analysis)
        weights = np.pad(weights, [(0, 0), (0, padded(len(centres)) - len(centres))])
        return Design(_critical_bands, outputs=[bands], coefficients={"weights": weights})


@kernel
def _critical_bands(power: Row, bands: Row, weights: Table) -> None:
    project(power, weights, bands)
