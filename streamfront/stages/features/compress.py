"""Compression of energies, by a logarithm or a root."""

import math
from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, load, maximum, minimum, store
from streamfront.native.maths import exp, log

_LOUDEST = 1e30
# Over speech with a fixed peak and a floor, a band's usual share of the peak, and the deviation of its logarithm.
_USUAL_SHARE, _LOG_SPREAD = 0.03, 1.2


class Compress(Stage):
    """The natural or decimal logarithm of each energy, or a root of it."""

    type: Literal["compress"] = "compress"
    source: Reads = "bands"
    target: Writes = "features"
    law: Literal["log", "log10", "root"] = "log"
    """The natural logarithm, the decimal one, or the power `exponent`."""
    exponent: float = Field(default=0.33, ge=0.01, le=1)
    """The root's power."""
    scale: Literal["mean_square", "dft", "dft_int16"] = "mean_square"
    """The energies' unit: ours, or an unscaled DFT of float samples (Whisper) or of int16 ones (Kaldi)."""
    floor: float = Field(default=QUIETEST, ge=1e-30, le=1e12)
    """The least energy, in that unit."""

    def design(self, grid: Grid, energy: Signal) -> Design:
        energy.expect("energy")
        gain = 1.0
        if self.scale != "mean_square":
            if energy.dft_gain is None:
                raise ConfigError(f"scale {self.scale!r} needs energies that come from a DFT")
            gain = energy.dft_gain * (32768**2 if self.scale == "dft_int16" else 1)
        factor = {"log": 1, "log10": 1 / math.log(10), "root": self.exponent}[self.law]
        root = self.law == "root"
        # A root's spread depends on the level, so it is known only for energies whose level is fixed.
        spread = None
        if root and energy.spread is not None:
            spread = _LOG_SPREAD * self.exponent * (_USUAL_SHARE * energy.spread) ** self.exponent
        analysis = {**energy.analysis, **self.analysis()}
        return Design(
            _compress,
            outputs=[energy.but(kind="root" if root else "log", spread=spread, analysis=analysis)],
            coefficients={"gain": gain, "floor": self.floor, "factor": factor, "root": root},
            cost=30 * energy.width,
        )


@kernel
def _compress(energy: Row, compressed: Row, gain: float, floor: float, factor: float, root: bool) -> None:
    for i in range(0, len(energy), LANES):
        value = log(minimum(maximum(load(energy, i) * gain, floor), _LOUDEST)) * factor
        store(compressed, i, exp(value) if root else value)
