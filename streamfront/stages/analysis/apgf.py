"""Lyon's all-pole gammatone filter bank (Garner 2018, section 3.3)."""

from typing import Literal

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Signal
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import WIDE, load_wide, splat_wide, store
from streamfront.stages.analysis.cochlea import Bank, Cochlea, sum_segments, take_new


class Apgf(Cochlea):
    """Two equal resonators in series for each channel (eq. 17, without its one-sample delays)."""

    type: Literal["apgf"] = "apgf"
    gain: Literal["peak", "dc"] = "peak"
    """Where each filter's gain is 1. The paper's `dc` makes high channels up to 40 dB louder."""

    def design(self, grid: Grid, samples: Signal) -> Design:
        poles = self.poles(grid, order=2)
        a1, a2 = 2 * poles.real, -(np.abs(poles) ** 2)
        peak_angle = np.arccos(np.clip(a1 * (a2 - 1) / (4 * a2), -1, 1))
        z = np.exp(-1j * peak_angle) if self.gain == "peak" else 1
        return self.bank(grid, samples, _apgf, [a1, a2], np.abs(1 - a1 * z - a2 * z**2) ** 2, delays=4)


@kernel
def _apgf(samples: Row, bands: Row, frame: int, bank: Bank) -> None:
    taps, gains, preemphasis, per_hop, segment, delays, sums, previous, drive = bank
    fresh = per_hop if frame else len(sums)
    take_new(samples, fresh * segment, preemphasis, previous, drive)
    # Sixteen channels' state fills AVX2's registers and stays there for the whole hop. The gain
    # waits until the end, and the newest delay is added last, so a sample waits on one multiply-add.
    for c in range(0, len(bands), WIDE):
        a1, a2 = load_wide(taps, (0, c)), load_wide(taps, (1, c))
        u1, u2 = load_wide(delays, (0, c)), load_wide(delays, (1, c))
        y1, y2 = load_wide(delays, (2, c)), load_wide(delays, (3, c))
        for number in range(fresh):
            energy = splat_wide(0.0)
            for x in drive[number * segment : (number + 1) * segment]:
                u1, u2 = (x + a2 * u2) + a1 * u1, u1
                y1, y2 = (u1 + a2 * y2) + a1 * y1, y1
                energy += y1 * y1
            store(sums, (len(sums) - fresh + number, c), energy)
        for row, value in enumerate((u1, u2, y1, y2)):
            store(delays, (row, c), value)
    sum_segments(sums, gains, per_hop, bands)
