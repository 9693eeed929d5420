"""The spectrum of all the combs in series (Szymanski and Bouchard 2005, section 2.4)."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from streamfront.analysis.comb import MAX_DELAYS
from streamfront.errors import ConfigError
from streamfront.grid import Grid
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import (
    LANES,
    WIDE,
    first_lanes,
    from_bits,
    load,
    load_wide,
    maximum,
    minimum,
    padded,
    splat_wide,
    store,
    to_bits,
    to_float,
)
from streamfront.native.maths import log
from streamfront.stage import Design, Reads, Signal, Stage, Writes

MAX_GAIN = 0.99
"""Keeps every comb stable, and the product of eight squared denominators within float32."""

_LN2 = math.log(2)
_MANTISSA_BITS, _ONE_BITS = 0x7FFFFF, 0x3F800000


class CombCascade(Stage):
    """The mean log magnitude of the K combs at K frequencies (eq. 8), made non-negative.

    It gives the frequencies up to half the analysis rate; the rest mirror them. An odd K gets one more.
    """

    type: Literal["comb_cascade"] = "comb_cascade"
    source: Reads = "features"
    target: Writes = "features"
    rectify: Literal["square", "clip", "none"] = "square"
    """The logarithm is mostly negative, which no spectrum is. `none` leaves it so, as the paper does."""

    def design(self, grid: Grid, gains: Signal) -> Design:
        gains.expect("values")
        if "comb.method" not in gains.analysis or gains.width > MAX_DELAYS:
            raise ConfigError("it needs the gains that a comb stage writes")
        points, delays = padded(gains.width, 2), padded(gains.width, LANES)
        bins = points // 2 + 1
        angles = 2 * np.pi * np.arange(padded(bins)).reshape(-1, 1, WIDE) / points
        coefficients = {
            "cosines": np.cos(angles * np.arange(1, delays + 1)[:, None]).ravel(),  # in the order that they are read
            "square": self.rectify == "square",
            "least": 0.0 if self.rectify == "clip" else -1.0,  # eq. 8 is never under -ln 2
        }
        analysis = {**gains.analysis, **self.analysis()}
        return Design(
            _comb_cascade,
            outputs=[Signal(bins, "energy", np.linspace(0, grid.rate / 2, bins), analysis=analysis)],
            coefficients=coefficients,
            scratch={"constants": delays, "slopes": delays},
            cost=2 * delays * bins,
        )


@kernel
def _comb_cascade(
    gains: Row, spectrum: Row, cosines: Row, square: bool, least: float, constants: Row, slopes: Row
) -> None:
    for k in range(0, len(gains), LANES):  # |1 - w e^(-jkx)|^2 is 1 + w^2 - 2 w cos(kx)
        gain = first_lanes(minimum(maximum(load(gains, k), -MAX_GAIN), MAX_GAIN), len(gains) - k, 0.0)
        store(constants, k, gain * gain + 1.0)
        store(slopes, k, gain * -2.0)
    # The whole product would overflow, and a logarithm for each comb would cost ten times as much.
    # So after every eight combs the product's exponent moves to a sum of its own.
    at = 0
    for first in range(0, len(spectrum), WIDE):
        mantissa, exponent = splat_wide(1.0), splat_wide(0.0)
        for block in range(0, len(constants), LANES):
            product = splat_wide(1.0)
            for offset in range(LANES):
                k = np.uintp(block + offset)  # unsigned, which spares numba's check for a negative index
                product *= load_wide(cosines, at) * slopes[k] + constants[k]
                at += WIDE
            bits = to_bits(mantissa * product)
            mantissa = from_bits((bits & _MANTISSA_BITS) | _ONE_BITS)
            exponent += to_float(bits >> 23) - 127.0
        level = (log(mantissa) + exponent * _LN2) * (-0.5 / len(gains))
        store(spectrum, first, level * level if square else maximum(level, least))
