"""Energies relative to the running peak, over a floor that hides what noise would hide."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, MayRead, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import total

_OPENING_MS = 100
_LEAST_PEAK = 1e-16  # far under a 16-bit step, even in a band that has been turned down


class PeakFloor(Stage):
    """Divide by the running peak of the mean band energy, and add a floor.

    Clean speech has deep valleys and pauses, which noise fills. With a floor, both look alike.
    The result does not depend on the input's gain, so a root of it has a known spread.

    A stream that opens on a pause would take that for its peak. So the peak can start from a guess instead.
    """

    type: Literal["peak_floor"] = "peak_floor"
    source: Reads = "bands"
    noisy: MayRead = Field(default=None, exclude_if=lambda name: name is None)
    """The energies before any enhancer. With them, the peak starts from a guess, and not from nothing."""
    target: Writes = "relative"
    floor_db: float = Field(default=45, ge=0, le=120)
    """How far the floor lies under the peak."""
    rise_ms: float = Field(default=100, ge=0, le=1000)
    """The time constant with which the peak follows a louder sound."""
    fall_ms: float = Field(default=3000, ge=10, le=MAX_WINDOW_MS)
    """The time constant with which the peak decays."""
    start_peak: float = Field(default=0, ge=0, le=1e6, exclude_if=lambda peak: not peak)
    """The peak to start from, as a mean square. `Statistics.start` sets it."""
    guess_db: float = Field(default=18, ge=0, le=60, exclude_if=lambda guess: guess == 18)
    """How far over the quietest of `noisy` so far the guess lies. It fades as a peak does."""

    def design(self, grid: Grid, energy: Signal, noisy: Signal | None = None) -> Design:
        for signal in (energy, noisy or energy):
            signal.expect("energy")
        relative = energy.but(
            dft_gain=None, spread=np.ones(energy.width), analysis={**energy.analysis, **self.analysis()}
        )
        rules = _Rules(
            floor=10 ** (-self.floor_db / 10),
            rise=grid.step(self.rise_ms),
            fall=grid.step(self.fall_ms),
            start=self.start_peak,
            headroom=10 ** (self.guess_db / 10),
            opening=max(grid.frames_in(_OPENING_MS), 1),
        )
        state, scratch = ({"peak": 1, "guess": 1}, {}) if noisy else ({"peak": 1}, {"guess": 1})
        return Design(_peak_floor, outputs=[relative], coefficients={"rules": rules}, state=state, scratch=scratch)


class _Rules(NamedTuple):
    floor: float
    rise: float
    fall: float
    start: float
    headroom: float
    opening: int
    """The frames that the first guess averages."""


@kernel
def _peak_floor(
    energy: Row, noisy: Row, relative: Row, frame: int, rules: _Rules, peak: DoubleRow, guess: DoubleRow
) -> None:
    if frame == 0:
        peak[0] = rules.start
    level = total(energy) / len(energy)
    peak[0] += (level - peak[0]) * (rules.rise if level > peak[0] else rules.fall)
    divisor = peak[0] = max(peak[0], _LEAST_PEAK)
    if len(noisy):
        likely = total(noisy) / len(noisy) * rules.headroom
        if frame < rules.opening:
            guess[0] += (likely - guess[0]) / (frame + 1)
        else:
            guess[0] = min(guess[0] * (1 - rules.fall), likely)
        divisor = max(divisor, guess[0])
    for i in range(0, len(energy), LANES):
        store(relative, i, load(energy, i) * (1 / divisor) + rules.floor)
