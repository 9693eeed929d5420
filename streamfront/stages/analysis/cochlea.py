"""What the two cochlear filter banks share: ERB spacing, and energy per frame (Garner 2018).

The filters run sample by sample, once, although frames overlap. So the window is cut into equal
segments that the hop also divides into, and a frame's energy is the sum over its segments.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, Design, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import LANES, load, padded, splat, store
from streamfront.stages.analysis.bands import BandRange, independent_values


def erb_hz(hz: Any, added_hz: float = 0) -> Any:
    """The equivalent rectangular bandwidth at a frequency (eq. 10), plus a constant."""
    return 24.7 * (4.37e-3 * hz + 1) + added_hz


def centres_hz(channels: int, low_hz: float, high_hz: float, added_hz: float = 0) -> NDArray[np.float64]:
    """Centres equally spaced in ERB rate (eq. 13), without the two ends of the range."""
    widths = np.geomspace(erb_hz(low_hz, added_hz), erb_hz(high_hz, added_hz), channels + 2)[1:-1]
    return np.asarray(((widths - added_hz) / 24.7 - 1) / 4.37e-3)


class Cochlea(BandRange):
    """Base of the cochlear filter banks. Each band is the mean square of one filter's output."""

    source: Reads = "samples"
    target: Writes = "bands"
    channels: int = Field(default=32, ge=1, le=MAX_BANDS)
    """How many filters there are."""
    preemphasis: float = Field(default=0.97, ge=0, le=1)
    """The paper puts the zero at 1."""
    added_width_hz: float = Field(default=0, ge=0, le=500, exclude_if=lambda hz: not hz)
    """Added to each ERB, so that low channels do not resolve a voice's harmonics. 50 gives about the mel scale."""
    width: float = Field(default=1, ge=0.25, le=4, exclude_if=lambda erbs: erbs == 1)
    """Each filter's bandwidth, in those ERBs."""

    def centres_and_widths_hz(self, grid: Grid) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        centres = centres_hz(self.channels, *self.range_hz(grid), self.added_width_hz)
        return centres, self.width * erb_hz(centres, self.added_width_hz)

    def poles(self, grid: Grid, order: int) -> NDArray[np.complex128]:
        """Each channel's upper pole, for a cascade of `order` equal sections (eqs. 11, 12, 18, 19)."""
        centres, widths = self.centres_and_widths_hz(grid)
        a_n = math.pi * math.comb(2 * order - 2, order - 1) / 4 ** (order - 1)
        return np.asarray(np.exp(2 * np.pi * (1j * centres - widths / a_n) / grid.rate))

    def bank(
        self, grid: Grid, samples: Signal, step: Callable[..., None], taps: list[Any], gains: Any, delays: int
    ) -> Design:
        """The design of a bank whose filters have these `taps`, amplitude `gains` and `delays` values of state."""
        samples.expect("samples")
        centres, widths = self.centres_and_widths_hz(grid)
        averaged = independent_values(1.7 * widths, grid.window / grid.rate)
        columns, segment = padded(self.channels), math.gcd(grid.hop, grid.window)
        coefficients = {
            "taps": np.pad(taps, [(0, 0), (0, columns - self.channels)]),
            "gains": gains**2 / grid.window,
            "preemphasis": self.preemphasis,
            "per_hop": grid.hop // segment,
            "segment": segment,
        }
        analysis = {**samples.analysis, **self.analysis()}
        return Design(
            step,
            outputs=[Signal(self.channels, "energy", centres, averaged, analysis=analysis)],
            coefficients=coefficients,
            state={"delays": (delays, columns), "sums": (grid.window // segment, columns), "previous": 1},
            scratch={"drive": grid.window},
            cost=2 * delays * columns * grid.hop,
        )


class Bank(NamedTuple):
    """The coefficients and the arrays of `Cochlea.bank`."""

    taps: Table
    gains: Row
    preemphasis: float
    per_hop: int
    segment: int
    delays: Table
    sums: Table
    previous: Row
    drive: Row


@inline
def take_new(samples: Row, fresh: int, preemphasis: float, previous: Row, drive: Row) -> None:
    """Pre-emphasise the last `fresh` samples, which the filters have not seen, into `drive`."""
    first = len(samples) - fresh
    for i in range(1, fresh, LANES):
        store(drive, i, load(samples, first + i) - load(samples, first + i - 1) * preemphasis)
    drive[0] = samples[first] - preemphasis * previous[0]
    previous[0] = samples[-1]


@inline
def sum_segments(sums: Table, gains: Row, per_hop: int, bands: Row) -> None:
    """Add up the window's segments, and move them along to make room for the next hop."""
    for channel in range(0, len(bands), LANES):
        energy = splat(0.0)
        for row in range(len(sums)):
            part = load(sums, (row, channel))
            energy += part
            store(sums, (max(row - per_hop, 0), channel), part)
        store(bands, channel, energy * load(gains, channel))
