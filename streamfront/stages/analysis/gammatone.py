"""Holdsworth's gammatone filter bank (Garner 2018, section 3.2)."""

from typing import Literal

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Signal
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, Lanes, load, splat, store
from streamfront.stages.analysis.cochlea import Bank, Cochlea, sum_segments, take_new


class Gammatone(Cochlea):
    """A fourth-order gammatone for each channel, with unit gain at its centre.

    Shifting down, low-passing and shifting back (eqs. 6 to 8) equals the real part of four complex
    one-pole filters in series. That factors exactly into four real resonators with one zero each,
    which take less arithmetic and have no running phasor, whose magnitude would drift.
    """

    type: Literal["gammatone"] = "gammatone"

    def design(self, grid: Grid, samples: Signal) -> Design:
        poles = self.poles(grid, order=4)
        a1, a2 = 2 * poles.real, -(np.abs(poles) ** 2)
        zeros = [poles.real + poles.imag * np.tan(k * np.pi / 8) for k in (1, -1, 3, -3)]
        z = np.exp(-1j * np.angle(poles))
        response = np.prod([(1 - zero * z) / (1 - a1 * z - a2 * z**2) for zero in zeros], axis=0)
        return self.bank(grid, samples, _gammatone, [a1, a2, *zeros], 1 / np.abs(response), delays=8)


@inline
def _section(x: Lanes, w: tuple[Lanes, Lanes], a1: Lanes, a2: Lanes, zero: Lanes) -> tuple[Lanes, tuple[Lanes, Lanes]]:
    newest = (x + a2 * w[1]) + a1 * w[0]
    return newest - zero * w[0], (newest, w[0])


@kernel
def _gammatone(samples: Row, bands: Row, frame: int, bank: Bank) -> None:
    taps, gains, preemphasis, per_hop, segment, delays, sums, previous, drive = bank
    fresh = per_hop if frame else len(sums)
    take_new(samples, fresh * segment, preemphasis, previous, drive)
    for c in range(0, len(bands), LANES):  # eight channels' state is all that AVX2's registers hold
        a1, a2 = load(taps, (0, c)), load(taps, (1, c))
        z1, z2, z3, z4 = load(taps, (2, c)), load(taps, (3, c)), load(taps, (4, c)), load(taps, (5, c))
        w1, w2 = (load(delays, (0, c)), load(delays, (1, c))), (load(delays, (2, c)), load(delays, (3, c)))
        w3, w4 = (load(delays, (4, c)), load(delays, (5, c))), (load(delays, (6, c)), load(delays, (7, c)))
        for number in range(fresh):
            energy = splat(0.0)
            for x in drive[number * segment : (number + 1) * segment]:
                y, w1 = _section(splat(x), w1, a1, a2, z1)
                y, w2 = _section(y, w2, a1, a2, z2)
                y, w3 = _section(y, w3, a1, a2, z3)
                y, w4 = _section(y, w4, a1, a2, z4)
                energy += y * y
            store(sums, (len(sums) - fresh + number, c), energy)
        for row, value in enumerate(w1 + w2 + w3 + w4):
            store(delays, (row, c), value)
    sum_segments(sums, gains, per_hop, bands)
