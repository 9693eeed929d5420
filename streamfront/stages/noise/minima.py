"""Noise estimation by minima tracking (Garner 2018, section 4.6)."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import IntRow, Row, Table, kernel
from streamfront.native.lanes import (
    WIDE,
    Lanes,
    first_lanes,
    load_wide,
    maximum,
    minimum,
    padded,
    splat_wide,
    store,
    where_less,
)

_EMPTY = 1e30  # ranks above every energy


class Minima(Stage):
    """The mean of each band's quietest recent frames.

    `floor` is that mean itself, which the SNR spectrum scales as it likes. `target` corrects
    its bias, so that in steady noise it equals the band's mean energy.
    """

    type: Literal["minima"] = "minima"
    source: Reads = "bands"
    target: Writes = "noise"
    floor: Writes = "floor"
    window_ms: float = Field(default=1000, ge=20, le=MAX_WINDOW_MS)
    """The stretch in which the quietest frames are sought. It should outlast a word."""
    fraction: float = Field(default=0.2, ge=0.01, le=1)
    """The share of the window's frames that is averaged."""
    lookahead_ms: float = Field(default=0, ge=0, le=MAX_WINDOW_MS)
    """How much of the window lies in the future. The author's software centres it."""

    def design(self, grid: Grid, energy: Signal) -> Design:
        energy.expect("energy")
        if self.lookahead_ms > self.window_ms:
            raise ConfigError(f"lookahead_ms ({self.lookahead_ms:g}) is longer than window_ms ({self.window_ms:g})")
        length, columns = max(grid.frames_in(self.window_ms), 1), padded(energy.width)
        averaged = np.ones(energy.width) if energy.averaged is None else energy.averaged
        return Design(
            _minima,
            outputs=[energy, energy],
            coefficients={"fraction": self.fraction, "bias": _lowest_mean(averaged, self.fraction)},
            state={"history": (length, columns), "ranked": (length + 1, columns), "filled": 1},
            lookahead=grid.frames_in(self.lookahead_ms),
            cost=4 * length * columns,
        )


def _lowest_mean(averaged: NDArray[np.float64], fraction: float) -> NDArray[np.float64]:
    """The mean of the lowest `fraction` of a gamma distribution with mean 1 and these shapes."""
    shapes, band_shape = np.unique(averaged, return_inverse=True)
    log_x = np.linspace(-16, 4, 2000)
    mass = np.exp(shapes[:, None] * (log_x - np.exp(log_x) + 1))
    below = np.minimum(np.cumsum(mass, axis=1) / mass.sum(axis=1, keepdims=True), fraction)
    return np.asarray(np.diff(below, prepend=0) @ np.exp(log_x) / fraction)[band_shape]


@inline
def _exchange(ranked: Table, c: int, oldest: Lanes, newest: Lanes) -> None:
    """Swap one value for another in sorted columns, without a branch, so that all bands go at once."""
    here, kept_below = load_wide(ranked, (0, c)), splat_wide(0.0)
    for rank in range(len(ranked) - 1):
        above = load_wide(ranked, (rank + 1, c))
        kept = where_less(here, oldest, here, above)
        store(ranked, (rank, c), minimum(kept, maximum(kept_below, newest)))
        here, kept_below = above, kept


@kernel
def _minima(
    energy: Row,
    noise: Row,
    floor: Row,
    frame: int,
    ended: bool,
    fraction: float,
    bias: Row,
    history: Table,
    ranked: Table,
    filled: IntRow,
) -> None:
    if frame == 0:
        history[:] = _EMPTY
        ranked[:] = _EMPTY
    if not ended:
        filled[0] = frame + 1
    slot, seen = frame % len(history), min(max(filled[0], 1), len(history))
    count = max(int(fraction * seen + 0.5), 1)
    for c in range(0, len(energy), WIDE):
        if not ended:
            newest = maximum(first_lanes(load_wide(energy, c), len(energy) - c, 0.0), QUIETEST)
            _exchange(ranked, c, load_wide(history, (slot, c)), newest)
            store(history, (slot, c), newest)
        lowest = splat_wide(0.0)
        for rank in range(count):
            lowest += load_wide(ranked, (rank, c))
        lowest /= count
        store(floor, c, lowest)
        expected = load_wide(bias, c)  # the lowest of a few frames is not as low as that of many
        store(noise, c, lowest / (expected + (1.0 - expected) / seen))
