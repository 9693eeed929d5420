"""Running mean and variance normalisation."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, MayRead, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import LANES, load, maximum, sqrt, store
from streamfront.native.maths import copy

_LEAST_VARIANCE = 1e-10


class Normalise(Stage):
    """Subtract a running mean and divide by a running standard deviation.

    Both are plain averages at first, and forget the past once the stream is `memory_ms` old.
    Where the source knows its usual spread over speech, the deviation starts there and keeps
    above a share of it, so neither the first frames nor a long pause is blown up.
    """

    type: Literal["normalise"] = "normalise"
    source: Reads = "features"
    gate: MayRead = None
    """A speech probability. With it, the statistics pause in silence."""
    target: Writes = "features"
    memory_ms: float = Field(default=3000, ge=50, le=MAX_WINDOW_MS)
    """The time constant of the running statistics."""
    variance: bool = True
    """Whether to divide by the deviation."""
    prior_ms: float = Field(default=300, ge=0, le=MAX_WINDOW_MS)
    """How much audio the usual spread is worth."""
    least_spread: float = Field(default=0.3, ge=0, le=1)
    """The floor under the deviation, as a share of the usual spread."""

    def design(self, grid: Grid, values: Signal, gate: Signal | None) -> Design:
        values.expect("values", "log", "root")
        if gate:
            gate.expect("probability")
        usual = np.zeros(values.width) if values.spread is None else values.spread**2
        coefficients = {
            "usual": usual,
            "least": np.maximum(self.least_spread**2 * usual, _LEAST_VARIANCE),
            "prior": 0 if values.spread is None else grid.frames_in(self.prior_ms),
            "step": grid.step(self.memory_ms),
            "divide": self.variance,
        }
        spread = np.ones(values.width) if self.variance else values.spread
        normalised = Signal(values.size, centres_hz=values.centres_hz, spread=spread, analysis=values.analysis)
        state = {"mean": values.width, "variance": values.width, "seen": 1}
        return Design(_normalise, outputs=[normalised], coefficients=coefficients, state=state)


@kernel
def _normalise(
    values: Row,
    gate: Row,
    normalised: Row,
    frame: int,
    usual: Row,
    least: Row,
    prior: int,
    step: float,
    divide: bool,
    mean: Row,
    variance: Row,
    seen: DoubleRow,
) -> None:
    if frame == 0:
        copy(usual, variance)
    weight = gate[0] if len(gate) and frame else 1.0
    seen[0] += weight
    mean_step, variance_step = weight * max(step, 1 / seen[0]), weight * max(step, 1 / (seen[0] + prior))
    for i in range(0, len(values), LANES):
        value, centre, spread = load(values, i), load(mean, i), load(variance, i)
        centre += (value - centre) * mean_step
        deviation = value - centre
        spread += (deviation * deviation - spread) * variance_step
        store(mean, i, centre)
        store(variance, i, spread)
        store(normalised, i, deviation / sqrt(maximum(spread, load(least, i))) if divide else deviation)
