"""Cepstral mean and variance normalisation (CMVN): online, or with a whole recording's statistics."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, MAX_WINDOW_MS, Design, MayRead, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import LANES, load, maximum, splat, sqrt, store
from streamfront.native.maths import copy

_LEAST_VARIANCE = 1e-10
_SECOND_EDITION = ("cochlear",)  # a released file of statistics never changes, so later presets have their own

Vector = Annotated[tuple[Annotated[float, Field(ge=-1e12, le=1e12)], ...], Field(max_length=3 * MAX_BANDS)]


class Normalise(Stage):
    """Subtract a running mean and divide by a running standard deviation.

    Both are plain averages at first, and forget the past once the stream is `memory_ms` old.
    Where the source knows its usual spread over speech, the deviation starts there and keeps
    above a share of it, so neither the first frames nor a long pause is blown up.

    With a start, they begin from knowledge instead, as in Kaldi's online CMVN. `Statistics.start` sets one.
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

    start: Annotated[str, Field(pattern=r"^[a-z0-9-]{1,40}$")] | None = None
    """The name of a preset, to start from the statistics that ship for it. They fit any recording level."""
    start_mean: Vector = Field(default=(), exclude_if=lambda values: not values)
    """Your own mean to start from."""
    start_variance: Vector = Field(default=(), exclude_if=lambda values: not values)
    """The variance that goes with it."""
    start_ms: float = Field(default=1000, ge=0, le=MAX_WINDOW_MS)
    """How much audio the start is worth."""

    def fixed(self) -> "FixedNormalise":
        """Its counterpart for a whole recording."""
        return FixedNormalise(source=self.source, target=self.target, variance=self.variance)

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
            "start": self._start_for(grid, values),
        }
        state = {"mean": values.width, "variance": values.width, "seen": 1}
        return Design(_normalise, outputs=[_normalised(values, self.variance)], coefficients=coefficients, state=state)

    def _start_for(self, grid: Grid, values: Signal) -> "_Start":
        mean, variance, known = np.array(self.start_mean), np.array(self.start_variance), np.ones(len(self.start_mean))
        if self.start and (self.start_mean or self.start_variance):
            raise ConfigError("give start, or start_mean and start_variance, but not both")
        if self.start:
            stem = "cmvn.2" if self.start in _SECOND_EDITION else "cmvn"
            shipped = models.read(models.SHIPPED / f"{stem}-{8000 if grid.rate < 12_000 else 16_000}.npz")
            mean, variance, known = shipped.array(self.start, 3, None)
        if len(mean) != len(variance) or len(mean) not in (0, values.width) or (variance < 0).any():
            raise ConfigError(f"its start needs {values.width} means, and as many variances that are not negative")
        frames = self.start_ms / 1000 / grid.hop_s
        return _Start(mean, variance, (known * frames).astype(np.float32), frames)


class _Start(NamedTuple):
    """The statistics to start from. The arrays are empty if there are none."""

    mean: Row
    variance: Row
    mean_frames: Row
    """How many frames each mean is worth. One that depends on the recording's level is worth none."""
    variance_frames: float


class FixedNormalise(Stage):
    """Normalise by statistics that do not move. `extract(..., normalise="recording")` gives it a whole recording's."""

    type: Literal["fixed_normalise"] = "fixed_normalise"
    source: Reads = "features"
    target: Writes = "features"
    variance: bool = True
    """Whether to divide by the deviation."""

    def design(self, grid: Grid, values: Signal) -> Design:
        values.expect("values", "log", "root")
        return Design(
            _normalise_by,
            outputs=[_normalised(values, self.variance)],
            coefficients={"divide": self.variance},
            state={"mean": values.width, "variance": values.width},
        )


def _normalised(values: Signal, divided: bool) -> Signal:
    spread = np.ones(values.width) if divided else values.spread
    return Signal(values.size, centres_hz=values.centres_hz, spread=spread, analysis=values.analysis)


@kernel
def _normalise_by(values: Row, normalised: Row, divide: bool, mean: Row, variance: Row) -> None:
    for i in range(0, len(values), LANES):
        deviation = load(values, i) - load(mean, i)
        store(normalised, i, deviation / sqrt(maximum(load(variance, i), _LEAST_VARIANCE)) if divide else deviation)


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
    start: _Start,
    mean: Row,
    variance: Row,
    seen: DoubleRow,
) -> None:
    if frame == 0:
        copy(start.variance if len(start.mean) else usual, variance)
        copy(start.mean, mean)
    weight = gate[0] if len(gate) and frame else 1.0
    seen[0] += weight
    mean_step = splat(weight * max(step, 1 / seen[0]))
    variance_step = weight * max(step, 1 / (seen[0] + (start.variance_frames if len(start.mean) else prior)))
    for i in range(0, len(values), LANES):
        value, centre, spread = load(values, i), load(mean, i), load(variance, i)
        if len(start.mean):
            mean_step = maximum(1.0 / (load(start.mean_frames, i) + seen[0]), step) * weight
        centre += (value - centre) * mean_step
        deviation = value - centre
        spread += (deviation * deviation - spread) * variance_step
        store(mean, i, centre)
        store(variance, i, spread)
        store(normalised, i, deviation / sqrt(maximum(spread, load(least, i))) if divide else deviation)
