"""Sohn's detector and the noise estimate that it drives (Potamitis and Fakotakis, section 2.3)."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Design, MayRead, Reads, Signal, Stage, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import LANES, first_lanes, lane_sum, load, maximum, minimum, splat, store
from streamfront.native.maths import copy, log

_DECISION_DIRECTED = 0.98  # the paper's a
_SPEECH_MEMORY = 0.8  # the paper's beta
_LEADING_FRAMES = 50  # the paper's M
_BOUND = 5.0  # how far the noise may stray from the minima's estimate, as a factor
_SETTLE_MS = 60  # shorter gaps lie within words, and hold the tails of sounds


class Sohn(Stage):
    """Speech probability from the mean log likelihood ratio over bins, and noise learned in pauses.

    With `bound`, a minima tracker's estimate, the detector needs no leading pause and cannot
    lock up when the noise grows. Without it, the stage is the paper's own: the first 50 frames
    are noise, and eq. 8 applies during speech. The paper also has `pause_ms=0`.
    """

    type: Literal["sohn"] = "sohn"
    source: Reads = "sohn.power"
    bound: MayRead = "sohn.bound"
    speech: Writes = "sohn.speech"
    noise: Writes = "sohn.noise"
    threshold: float = Field(default=0.06, ge=0.001, le=100)
    """The mean log likelihood ratio (the paper's eta) at which the probability is one half."""
    pause_ms: float = Field(default=250, ge=0, le=MAX_WINDOW_MS)
    """The time constant with which the noise follows a pause."""

    def design(self, grid: Grid, power: Signal, bound: Signal | None) -> Design:
        power.expect("energy")
        if bound:
            bound.expect("energy")
            bound.expect_bands_of(power)
        return Design(
            _sohn,
            outputs=[Signal(kind="probability"), power],
            coefficients={
                "threshold": self.threshold,
                "pause_step": grid.step(self.pause_ms),
                "settle": grid.frames_in(_SETTLE_MS) if bound else 0,
            },
            state={"tracked": power.width, "clean": power.width, "wait": 1},
            cost=40 * power.width,
        )


@inline
def _mean_log_ratio(power: Row, bound: Row, tracked: Row, clean: Row) -> float:
    """Also moves `clean`, the estimate of the speech power, on to this frame."""
    ratios = splat(0.0)
    for k in range(0, len(power), LANES):
        noisy, noise = load(power, k), maximum(load(tracked, k), QUIETEST)
        if len(bound):
            noise = maximum(noise, load(bound, k))
        posterior_snr = noisy / noise
        prior_snr = _DECISION_DIRECTED * load(clean, k) / noise
        prior_snr += (1 - _DECISION_DIRECTED) * maximum(posterior_snr - 1.0, 0.0)
        gain = prior_snr / (1.0 + prior_snr)
        ratios += first_lanes(posterior_snr * gain - log(1.0 + prior_snr), len(power) - k, 0.0)
        store(clean, k, gain * gain * noisy if len(bound) else maximum(noisy - noise, 0.0))
    return lane_sum(ratios) / len(power)


@kernel
def _sohn(
    power: Row,
    bound: Row,
    speech: Row,
    noise: Row,
    frame: int,
    threshold: float,
    pause_step: float,
    settle: int,
    tracked: Row,
    clean: Row,
    wait: Row,
) -> None:
    if frame == 0:
        copy(power, tracked)
    leading = not len(bound) and frame < _LEADING_FRAMES
    ratio = _mean_log_ratio(power, bound, tracked, clean)
    evidence = 0.0 if leading else (max(ratio, 0.0) / threshold) ** 2
    speech[0] = evidence / (1 + evidence)
    wait[0] = settle + 1 if evidence >= 1 else max(wait[0] - 1, 0)
    step = 1 / (frame + 1) if leading else max(pause_step, 1 / (frame + 1))
    for k in range(0, len(power), LANES):
        estimate = load(tracked, k)
        if not wait[0]:
            estimate += (load(power, k) - estimate) * step
        elif not len(bound):
            estimate += (load(power, k) - load(clean, k) - estimate) * (1 - _SPEECH_MEMORY)
        if len(bound):
            estimate = minimum(maximum(estimate, load(bound, k) / _BOUND), load(bound, k) * _BOUND)
        store(tracked, k, maximum(estimate, QUIETEST))
    copy(tracked, noise)
