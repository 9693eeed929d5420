"""The spectrum of all the combs in series (Szymanski and Bouchard 2005, section 2.4)."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import (
    LANES,
    WIDE,
    Lanes,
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
from streamfront.stages.analysis.comb import MAX_DELAYS

MAX_GAIN = 0.99
"""Keeps every comb stable, and the product of eight squared denominators within float32."""

_LN2 = math.log(2)
_MANTISSA_BITS, _ONE_BITS = 0x7FFFFF, 0x3F800000


class CombCascade(Stage):
    """The mean log magnitude of the K combs (eq. 8), made non-negative, from 0 Hz to half the analysis rate."""

    type: Literal["comb_cascade"] = "comb_cascade"
    source: Reads = "features"
    target: Writes = "features"
    rectify: Literal["square", "clip", "none"] = "square"
    """The logarithm is mostly negative, which no spectrum is. The paper names no remedy, and `none` takes none."""
    oversampling: int = Field(default=1, ge=1, le=2)
    """Frequencies for each comb. With the paper's 1, the combs of delay k and K - k cannot be told apart."""
    first_order: bool = False
    """Keep only w cos(kx) of each logarithm's series. The next term adds false peaks at both ends of the axis."""

    def design(self, grid: Grid, gains: Signal) -> Design:
        gains.expect("values")
        if "comb.method" not in gains.analysis or gains.width > MAX_DELAYS:
            raise ConfigError("it needs the gains that a comb stage writes")
        points, delays = padded(self.oversampling * gains.width, 2), padded(gains.width, LANES)
        bins = points // 2 + 1
        angles = 2 * np.pi * np.arange(padded(bins)).reshape(-1, 1, WIDE) / points
        cosines = np.cos(angles * np.arange(1, delays + 1)[:, None])  # in the order that they are read
        coefficients = {
            "cosines": cosines.astype(np.float32).reshape(len(angles), -1),
            "first_order": self.first_order,
            "square": self.rectify == "square",
            "least": 0.0 if self.rectify == "clip" else -1.0,  # eq. 8 is never under -ln 2
        }
        analysis = {**gains.analysis, **self.analysis()}
        return Design(
            _comb_cascade,
            outputs=[Signal(bins, "energy", np.linspace(0, grid.rate / 2, bins), analysis=analysis)],
            coefficients=coefficients,
            scratch={"constants": delays, "slopes": delays},
            cost=(1 if self.first_order else 2) * delays * bins,
        )


@inline
def _sum(cosines: Row, slopes: Row) -> Lanes:
    """The sum of `slopes * cosines`, at 16 frequencies. Summing in blocks keeps the multiply-adds from queueing."""
    total = splat_wide(0.0)
    for block in range(0, len(slopes), LANES):
        part = splat_wide(0.0)
        for offset in range(LANES):
            k = np.uintp(block + offset)  # unsigned, which spares numba's check for a negative index
            part += load_wide(cosines, k * np.uintp(WIDE)) * slopes[k]
        total += part
    return total


@inline
def _log_product(cosines: Row, constants: Row, slopes: Row) -> Lanes:
    """The log of the product of `constants + slopes * cosines`, at 16 frequencies.

    The whole product would overflow, and a logarithm for each comb would cost far more than the rest.
    So after every eight combs the product's exponent moves to a sum of its own.
    """
    mantissa, exponent = splat_wide(1.0), splat_wide(0.0)
    for block in range(0, len(constants), LANES):
        product = splat_wide(1.0)
        for offset in range(LANES):
            k = np.uintp(block + offset)
            product *= load_wide(cosines, k * np.uintp(WIDE)) * slopes[k] + constants[k]
        bits = to_bits(mantissa * product)
        mantissa = from_bits((bits & _MANTISSA_BITS) | _ONE_BITS)
        exponent += to_float(bits >> 23) - 127.0
    return log(mantissa) + exponent * _LN2


@kernel
def _comb_cascade(
    gains: Row,
    spectrum: Row,
    cosines: Table,
    first_order: bool,
    square: bool,
    least: float,
    constants: Row,
    slopes: Row,
) -> None:
    for k in range(0, len(gains), LANES):  # |1 - w e^(-jkx)|^2 is 1 + w^2 - 2 w cos(kx)
        gain = first_lanes(minimum(maximum(load(gains, k), -MAX_GAIN), MAX_GAIN), len(gains) - k, 0.0)
        store(constants, k, gain * gain + 1.0)
        store(slopes, k, gain * -2.0)
    for group in range(len(cosines)):
        own = cosines[group]
        level = _sum(own, slopes) if first_order else _log_product(own, constants, slopes)
        level *= -0.5 / len(gains)
        store(spectrum, group * WIDE, level * level if square else maximum(level, least))
