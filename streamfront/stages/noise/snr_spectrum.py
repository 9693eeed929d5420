"""The SNR spectrum (Garner 2018, section 2)."""

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, load, maximum, store


class SnrSpectrum(Stage):
    """One plus the maximum-likelihood SNR (eq. 3), for DFT bins, mel bands or cochlear channels."""

    type: Literal["snr"] = "snr"
    source: Reads = "bands"
    noise: Reads = "floor"
    target: Writes = "snr"
    correction: float = Field(default=0.5, ge=0.001, le=1000)
    """C of section 4.6, which multiplies the noise: 1 for DFT bins and 0.5 for filter banks."""

    def design(self, grid: Grid, energy: Signal, noise: Signal) -> Design:
        energy.expect("energy")
        noise.expect("energy")
        noise.expect_bands_of(energy)
        snr = energy.but(dft_gain=None, analysis={**energy.analysis, **self.analysis()})
        return Design(_snr_spectrum, outputs=[snr], coefficients={"correction": self.correction})


@kernel
def _snr_spectrum(energy: Row, noise: Row, snr: Row, correction: float) -> None:
    for i in range(0, len(energy), LANES):
        store(snr, i, maximum(load(energy, i) / (maximum(load(noise, i), QUIETEST) * correction), 1.0))
