"""Time derivatives by linear regression, as in HTK and Kaldi."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import WIDE, first_lanes, load_wide, padded, splat_wide, store

_ALIKE_S = 0.1  # about how long speech's features stay correlated


class Deltas(Stage):
    """The values, followed by their derivatives. The first and last frames repeat at the ends."""

    type: Literal["deltas"] = "deltas"
    source: Reads = "features"
    target: Writes = "features"
    order: int = Field(default=2, ge=1, le=3)
    """How many derivatives: 1 gives deltas, and 2 adds delta-deltas."""
    reach_ms: float = Field(default=20, ge=1, le=250)
    """How far each derivative looks either way. The look-ahead is `order` times this."""

    def design(self, grid: Grid, values: Signal) -> Design:
        values.expect("values", "log", "root", "probability")
        reach = max(grid.frames_in(self.reach_ms), 1)
        slope = np.arange(-reach, reach + 1) / np.sum(np.arange(-reach, reach + 1) ** 2)
        lookahead = self.order * reach
        taps = [np.eye(2 * lookahead + 1)[lookahead]]
        for _ in range(self.order):
            taps.append(np.convolve(taps[-1], slope, "same"))
        return filtered(grid, values, np.array(taps), lookahead)


def filtered(grid: Grid, values: Signal, taps: NDArray[np.float64], lookahead: int) -> Design:
    """The values through each row of `taps` in turn. A row runs from the oldest frame to the newest."""
    apart = np.abs(np.subtract.outer(*[np.arange(taps.shape[1])] * 2)) * grid.hop_s
    gains = np.sqrt(np.einsum("ij,jk,ik->i", taps, np.exp(-apart / _ALIKE_S), taps))
    spread = None if values.spread is None else np.outer(gains, values.spread).ravel()
    return Design(
        _deltas,
        outputs=[Signal(len(taps) * values.width, spread=spread, analysis=values.analysis)],
        coefficients={"taps": taps},
        state={"recent": (taps.shape[1], padded(values.width))},
        lookahead=lookahead,
        cost=taps.size * values.width,
    )


@kernel
def _deltas(values: Row, stacked: Row, frame: int, taps: Table, recent: Table) -> None:
    last = len(recent) - 1
    for i in range(0, len(values), WIDE):
        newest = first_lanes(load_wide(values, i), len(values) - i, 0.0)
        for age in range(last):
            store(recent, (age, i), load_wide(recent, (age + 1, i)) if frame else newest)
        store(recent, (last, i), newest)
    for order in range(len(taps)):  # each order overwrites what the one before spilled
        for i in range(0, len(values), WIDE):
            derivative = splat_wide(0.0)
            for age in range(len(recent)):
                derivative += load_wide(recent, (age, i)) * taps[order, age]
            store(stacked, order * len(values) + i, derivative)
