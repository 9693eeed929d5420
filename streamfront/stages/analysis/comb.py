"""Comb filter decomposition (Szymanski and Bouchard 2005, section 2.3)."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import LANES, load, padded, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.correlation import LAG_BLOCK, correlate

MAX_DELAYS = 1024


class Comb(Stage):
    """For each delay k from 1 up, the gain w of the feedback comb 1 / (1 - w z^-k) that best fits the frame.

    Gains are kept within -1 to 1, which eq. 6 leaves when a sound starts. Digital silence gives 0.
    """

    type: Literal["comb"] = "comb"
    source: Reads = "samples"
    target: Writes = "features"
    delays: int = Field(default=12, ge=0, le=MAX_DELAYS)
    """The longest delay K, in samples. 0 stands for the frame's length."""
    method: Literal["cfd", "acfd"] = "cfd"
    """`cfd` is eq. 6, which reads K samples before the frame. `acfd` is the frame's normalised autocorrelation."""

    def design(self, grid: Grid, samples: Signal) -> Design:
        samples.expect("samples")
        delays = self.delays or grid.window
        if delays > MAX_DELAYS:
            raise ConfigError(f"the frame has {delays} samples; shorten it, or set delays to at most {MAX_DELAYS}")
        lags, length = padded(delays + 1, LAG_BLOCK), delays + grid.window
        return Design(
            _comb,
            outputs=[Signal(delays, analysis={**samples.analysis, **self.analysis()})],
            coefficients={"hop": grid.hop, "within_frame": self.method == "acfd"},
            state={"recent": lags + grid.window},
            scratch={"products": lags, "energies": length + 1},
            cost=lags * grid.window + 16 * length,
        )


@kernel
def _comb(
    samples: Row, gains: Row, hop: int, within_frame: bool, recent: Row, products: Row, energies: DoubleRow
) -> None:
    delays, length = len(gains), len(samples)
    if not within_frame:  # otherwise the samples before the frame stay 0
        for n in range(0, delays, LANES):
            store(recent, n, load(recent, n + hop))
    copy(samples, recent[delays:])
    correlate(samples, recent, products)

    # A running sum of squares gives every delayed frame's energy. Double precision keeps a quiet one after a loud one.
    energies[0] = running = 0.0
    for n, sample in enumerate(recent[: delays + length]):
        running += np.float64(sample) ** 2
        energies[n + 1] = running
    for k in range(1, delays + 1):
        start = delays if within_frame else delays - k
        energy = energies[start + length] - energies[start] + QUIETEST * length
        gains[k - 1] = min(max(products[delays - k] / energy, -1.0), 1.0)
