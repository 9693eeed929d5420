"""Feature compensation by a vector Taylor series, with auditory masking (Das and Panda)."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Design, Signal
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.lanes import (
    LANES,
    Lanes,
    first_lanes,
    lane_sum,
    load,
    maximum,
    minimum,
    padded,
    splat,
    sqrt,
    store,
    where_less,
)
from streamfront.native.maths import exp, log, total
from streamfront.stages.enhance.prior import LOG_RANGE, Enhancer, Prior, bounded

_MEAN, _VARIANCE, _INVERSE_ENERGY = range(3)  # the rows of a component
_GAIN, _OBSERVED, _NOISE, _NOISE_VARIANCE = range(4)  # the rows of this frame's scene; the others are without the gain

# What EM learns for each band, all as logarithms: the channel around the speech level, and factors
# on the tracker's noise and on the variance of steady noise. Each has a prior around 0, and a limit.
_CHANNEL, _BIAS, _WIDENING = range(3)
_PRIOR_PRECISION = (100.0, 100.0, 20.0)
_LIMIT = (20.0, 4.0, 4.0)

_PEAK_SPREAD = 0.7  # in standard deviations: how far above its mean a band of speech is sure to peak
_OUTLIER = 3.0  # in standard deviations: no error counts for more in the re-estimation
_NEGLIGIBLE = 1e-4  # a posterior, against the best one


class Vts(Enhancer):
    """The MMSE estimate of the clean energies, from a clean-speech mixture compensated for noise and channel."""

    model_kind = "vts"

    type: Literal["vts"] = "vts"
    masking: bool = False
    """Count only the noise that the speech does not mask (eqs. 4 to 8)."""
    temperature: float = Field(default=2, ge=1, le=100)
    """Divides the log likelihoods, which count neighbouring bands as independent evidence. The paper has 1."""
    noise_ms: float = Field(default=1000, ge=50, le=MAX_WINDOW_MS)
    """The memory with which the noise's mean and variance are re-estimated."""
    channel_ms: float = Field(default=5000, ge=50, le=MAX_WINDOW_MS)
    """The memory with which the channel is re-estimated."""
    remove_channel: bool = False
    """Divide by the channel and the speech level, as eq. 13 does. Otherwise the output keeps the input's scale."""

    def design(self, grid: Grid, energy: Signal, noise: Signal, level: Signal) -> Design:
        prior = Prior.of(self.trained(energy, noise, level), energy.width)
        columns = padded(energy.width, LANES)
        components = np.ones((len(prior.weights), 3, columns))
        components[..., : energy.width] = np.stack([prior.means, prior.variances, np.exp(-prior.means)], axis=1)
        averaged = np.ones(energy.width) if energy.averaged is None else energy.averaged
        mean = prior.weights @ prior.means
        spread = np.sqrt(prior.weights @ (prior.variances + (prior.means - mean) ** 2))
        return Design(
            _vts,
            outputs=[energy],
            coefficients={
                "components": components,
                "log_weights": np.log(prior.weights),
                "log_masking": 2 * np.log(masking_weights(energy.frequencies())) if self.masking else 0 * averaged,
                "steady_variance": 1 / averaged + 0.5 / averaged**2 + 0.02,  # of the log of a gamma variate
                "least_peak": mean + _PEAK_SPREAD * spread,
                "background": self.background(prior),
                "steps": np.array([grid.step(ms) for ms in (self.channel_ms, self.noise_ms, self.noise_ms)]),
                "sharpness": 1 / self.temperature,
                "remove_channel": self.remove_channel,
            },
            state={"learned": (3, columns), "information": (3, columns), "peak": columns},
            scratch={"scene": (4, columns), "posteriors": len(prior.weights)},
            cost=100 * len(prior.weights) * columns,
        )


class _Speech(NamedTuple):
    """The clean-speech mixture, and the bounds that it sets."""

    components: Cube
    log_weights: Row
    least_peak: Row
    background: Row


class _State(NamedTuple):
    """Recursive EM's estimates and their Fisher information, and each band's recent peak."""

    learned: Table
    information: Table
    peak: Row


def masking_weights(centres_hz: NDArray[np.float64]) -> NDArray[np.float64]:
    """W of eq. 8, a factor on magnitudes. The threshold of eq. 5 follows the speech, so W is a constant."""
    bark = 13 * np.arctan(0.00076 * centres_hz) + 3.5 * np.arctan((centres_hz / 7500) ** 2)
    return 1 - 10 ** (-(0.275 * bark + 6.025) / 20)


@inline
def _compensate(components: Cube, m: int, scene: Table, c: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Eqs. 10 to 12: the shift of a mean, G, the observation's error, its variance, and the noise's part of that."""
    growth = 1.0 + load(scene, (_NOISE, c)) * load(components, (m, _INVERSE_ENERGY, c))
    shift, slope = log(growth), 1.0 / growth
    error = load(scene, (_OBSERVED, c)) - load(components, (m, _MEAN, c)) - shift
    from_noise = (1.0 - slope) * (1.0 - slope) * load(scene, (_NOISE_VARIANCE, c))
    return shift, slope, error, slope * slope * load(components, (m, _VARIANCE, c)) + from_noise, from_noise


@inline
def _weigh(components: Cube, log_weights: Row, scene: Table, bands: int, sharpness: float, posteriors: Row) -> None:
    """The components' posteriors, scaled so that the best is 1."""
    best = -np.inf
    for m in range(len(components)):
        misfit = splat(0.0)
        for c in range(0, bands, LANES):
            _, _, error, variance, _ = _compensate(components, m, scene, c)
            misfit += first_lanes(error * error / variance + log(variance), bands - c, 0.0)
        posteriors[m] = log_weights[m] - 0.5 * sharpness * lane_sum(misfit)
        best = max(best, posteriors[m])
    for m in range(0, len(components), LANES):
        store(posteriors, m, exp(load(posteriors, m) - best))


@inline
def _expect(components: Cube, posteriors: Row, scene: Table, c: int) -> tuple[Lanes, Lanes, Lanes]:
    """Sum over the posteriors: the shift, and the score and the information of each thing that is learned."""
    mean_shift = channel = bias = widening = on_channel = on_bias = on_widening = splat(0.0)
    scale = 1 / total(posteriors)
    for m in range(len(components)):
        if posteriors[m] > _NEGLIGIBLE:
            shift, slope, error, variance, from_noise = _compensate(components, m, scene, c)
            posterior, reach = posteriors[m] * scale, _OUTLIER * sqrt(variance)
            error, precision = minimum(maximum(error, 0.0 - reach), reach), posterior / variance
            mean_shift += posterior * shift
            channel += precision * slope * error
            bias += precision * (1.0 - slope) * error
            widening += precision * from_noise * (error * error / variance - 1.0)
            on_channel += precision * slope * slope
            on_bias += precision * (1.0 - slope) * (1.0 - slope)
            on_widening += precision * from_noise * from_noise / variance
    return mean_shift, (channel, bias, widening), (on_channel, on_bias, on_widening)


@kernel
def _vts(
    energy: Row,
    noise: Row,
    level: Row,
    enhanced: Row,
    speech: _Speech,
    log_masking: Row,
    steady_variance: Row,
    steps: Row,
    sharpness: float,
    remove_channel: bool,
    state: _State,
    scene: Table,
    posteriors: Row,
) -> None:
    (components, log_weights, least_peak, background), (learned, information, peak) = speech, state
    bands, log_level = len(energy), log(maximum(splat(level[0]), QUIETEST))
    for c in range(0, bands, LANES):
        noisy = maximum(first_lanes(load(energy, c), bands - c, 0.0), QUIETEST)
        # Noise only adds, so a band's peak bounds its gain. EM alone would take a band that the
        # channel has cut off, as above 4 kHz in telephone audio, for a sign that nobody speaks.
        store(peak, c, maximum(noisy, load(peak, c) * (1 - steps[_CHANNEL])))
        gain = minimum(log_level, log(load(peak, c)) - load(least_peak, c))
        gain += load(log_masking, c) + load(learned, (_CHANNEL, c))
        tracked = log(maximum(first_lanes(load(noise, c), bands - c, 0.0), QUIETEST))
        store(scene, (_GAIN, c), gain)
        store(scene, (_OBSERVED, c), log(noisy) - gain)
        store(scene, (_NOISE, c), exp(minimum(tracked + load(learned, (_BIAS, c)) - gain, LOG_RANGE)))
        store(scene, (_NOISE_VARIANCE, c), load(steady_variance, c) * exp(load(learned, (_WIDENING, c))))
    _weigh(components, log_weights, scene, bands, sharpness, posteriors)
    for c in range(0, bands, LANES):
        shift, scores, gained = _expect(components, posteriors, scene, c)
        noisy = first_lanes(load(energy, c), bands - c, 0.0)
        clean = bounded(noisy * exp(0.0 - shift), noisy, load(background, c) * level[0])
        if remove_channel:
            clean *= exp(0.0 - load(scene, (_GAIN, c)))
        store(enhanced, c, clean)
        for row in range(3):  # one step of recursive EM; digital silence and padding teach nothing
            value, precision, limit = load(learned, (row, c)), _PRIOR_PRECISION[row], _LIMIT[row]
            known = load(information, (row, c)) * (1 - steps[row]) + where_less(QUIETEST, noisy, gained[row], 0.0)
            score = where_less(QUIETEST, noisy, scores[row], 0.0) - steps[row] * precision * value
            store(information, (row, c), known)
            store(learned, (row, c), minimum(maximum(value + score / (known + precision), -limit), limit))
