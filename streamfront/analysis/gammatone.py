"""Holdsworth's gammatone filter bank (Garner 2018, section 3.2)."""

from __future__ import annotations

from typing import Literal

import numpy as np

from streamfront.analysis.cochlea import Cochlea, sum_segments, take_new
from streamfront.grid import Grid
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, Lanes, load, splat, store
from streamfront.stage import Design, Signal


class Gammatone(Cochlea):
    """A fourth-order gammatone for each channel, with unit gain at its centre.

    Shifting down, low-passing and shifting back (eqs. 6 to 8) equals a cascade of complex
    one-pole filters. That form has no running phasor, whose magnitude would drift.
    """

    type: Literal["gammatone"] = "gammatone"

    def design(self, grid: Grid, samples: Signal) -> Design:
        poles = self.poles(grid, order=4)
        z = np.exp(-1j * np.angle(poles))
        real_part_response = ((1 - poles * z) ** -4 + (1 - poles.conj() * z) ** -4) / 2
        return self.bank(grid, samples, _gammatone, [poles.real, poles.imag], 1 / np.abs(real_part_response), delays=8)


@inline
def _section(x: tuple[Lanes, Lanes], w: tuple[Lanes, Lanes], cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    return (x[0] + cosine * w[0]) - sine * w[1], (x[1] + sine * w[0]) + cosine * w[1]


@kernel
def _gammatone(
    samples: Row,
    bands: Row,
    frame: int,
    taps: Table,
    gains: Row,
    preemphasis: float,
    hop: int,
    segment: int,
    delays: Table,
    sums: Table,
    previous: Row,
    drive: Row,
) -> None:
    fresh = hop if frame else len(samples)
    take_new(samples, fresh, preemphasis, previous, drive)
    for c in range(0, len(bands), LANES):  # eight channels' state is all that AVX2's registers hold
        cosine, sine = load(taps, (0, c)), load(taps, (1, c))
        w1, w2 = (load(delays, (0, c)), load(delays, (1, c))), (load(delays, (2, c)), load(delays, (3, c)))
        w3, w4 = (load(delays, (4, c)), load(delays, (5, c))), (load(delays, (6, c)), load(delays, (7, c)))
        for start in range(0, fresh, segment):
            energy = splat(0.0)
            for x in drive[start : start + segment]:
                w1 = _section((splat(x), splat(0.0)), w1, cosine, sine)
                w2 = _section(w1, w2, cosine, sine)
                w3 = _section(w2, w3, cosine, sine)
                w4 = _section(w3, w4, cosine, sine)
                energy += w4[0] * w4[0]
            store(sums, (len(sums) - (fresh - start) // segment, c), energy)
        for row, value in enumerate(w1 + w2 + w3 + w4):
            store(delays, (row, c), value)
    sum_segments(sums, gains, hop // segment, bands)
