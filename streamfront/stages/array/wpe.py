"""Online dereverberation by weighted prediction error (WPE; Nakatani and others 2010, Yoshioka and Nakatani 2012).

In each bin, a linear filter predicts every microphone's late reverberation from earlier frames of all of them, and the
prediction is subtracted. The weighted correlations are running sums, and each bin's filter is solved from them in its
turn. Unlike recursive least squares, that cannot diverge in float32 or on singular input.

Frames overlap, so even dry speech is partly predicted, and to subtract that would distort it. In a dry room the
prediction overshoots as a sound ends, while in a reverberant one it matches the decay. So it is subtracted only as far
as it has lately made the decays of speech quieter, or there is noise, which it lessens too.
"""

import math
from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, MayRead, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, DoubleRow, Row, Table, kernel
from streamfront.native.lanes import LANES, Lanes, lane_sum, load, splat
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate
from streamfront.stages.array import hermitian as h
from streamfront.stages.array.spectra import BLOCK_S, ArrayStage, LongFrames, bin_at, bins_of, gather, set_bin
from streamfront.stages.echo.blocks import BlockTiming, blocks_due

DELAY = 2
"""The frames between a frame and the newest that predicts it. What arrives within that time is kept."""
TURNS = 8
"""Each bin's filter is solved once in this many frames."""
PAST_SHARE, LOADING, PRIOR = 0.1, 1e-4, 1.0
"""The past's share in a frame's variance; the diagonal loading, as a share of the diagonal and in frames."""

_COEFFICIENTS, _TAPS = 20, (3, 8)
_LARGEST_WEIGHT = 1e4
_DECAYED, _DECAY_AGE, _DECAY_FRAMES, _PEAK_KEEP = 0.3, 4, 15, 0.93  # a decay is a fall of 5 dB in 80 ms
_NOISY, _NOISE_KEEP = (0.15, 0.4), 0.995  # the same for the noise's share of the power, over 4 s
_DRY, _REVERBERANT = 0.15, -0.15  # the mean log gain in decays at which none of the prediction is subtracted, and all


class Wpe(ArrayStage):
    """Takes the late reverberation out of every microphone's spectrum. It adds no delay."""

    type: Literal["wpe"] = "wpe"
    source: Reads = "array.spectra"
    mask: MayRead = "array.mask"
    """With none, the whole prediction is always subtracted."""
    target: Writes = "array.spectra"
    taps: int | None = Field(default=None, ge=1, le=16)
    """The frames of 20 ms that the filter spans. By default 8 for two microphones, 5 for four, and 3 from six."""
    memory_s: float = Field(default=8, ge=0.5, le=600)
    """The time constant of the correlations."""
    high_hz: float = Field(default=5120, ge=200)
    """Above this, where reverberation is short, nothing changes."""

    def design(self, grid: Grid, spectra: Signal, mask: Signal | None = None) -> Design:
        frames = LongFrames(grid)
        if mask:
            frames.blocks.expect(mask, frames.bins, "array_mask")
        channels, groups = frames.channels_of(spectra), frames.groups_under(self.high_hz)
        taps = self.taps or min(max(_COEFFICIENTS // channels, _TAPS[0]), _TAPS[1])
        size = channels * taps
        return Design(
            _dereverberate,
            outputs=[spectra],
            coefficients={"timing": frames.blocks.timing, "keep": 1 - BLOCK_S / self.memory_s},
            state={
                "past": (groups * (DELAY + taps), *h.vector_shape(channels)),
                "covariance": (groups, *h.matrix_shape(size)),
                "correlation": (groups * channels, *h.vector_shape(size)),
                "speech": groups,
                "decays": 2,
                "powers": 2,
                "filters": (groups * channels, *h.vector_shape(size)),
            },
            scratch={"stacked": h.vector_shape(size), "factor": h.matrix_shape(size)},
            cost=4 * groups * LANES * size**2 * (1 + (size / 6 + channels) / TURNS) * frames.blocks.share,
            endless=True,
        )


class _State(NamedTuple):
    past: Cube
    """For each vector of bins, a ring of its last frames."""
    covariance: Cube
    """That of the stacked past."""
    correlation: Cube
    """The stacked past's with each channel."""
    filters: Cube
    speech: Row
    """The mask's recent peak."""
    decays: DoubleRow
    """Over the decays of speech: the sum of the log gains that a whole subtraction gives, and the sum of weights."""
    powers: DoubleRow
    """The noise's recent power, and the whole."""


@inline
def _strength(decays: DoubleRow, powers: DoubleRow) -> float:
    by_room = (_DRY - decays[0] / (abs(decays[1]) + 1.0)) / (_DRY - _REVERBERANT)
    by_noise = (powers[0] / (abs(powers[1]) + h.FAINTEST) - _NOISY[0]) / (_NOISY[1] - _NOISY[0])
    return min(max(by_room, by_noise, 0.0), 1.0)


@inline
def _measure(state: _State, group: int, mask: Lanes, earlier: Table, now: Table, left: Lanes) -> None:
    state.speech[group] = speech = max(lane_sum(mask) / LANES, state.speech[group] * _PEAK_KEEP)
    power = lane_sum(h.squared_norm(now))
    state.powers[0] += lane_sum(h.squared_norm(now) * (1.0 - mask))
    state.powers[1] += power
    if power < _DECAYED * lane_sum(h.squared_norm(earlier)):
        weight = min(speech * speech, 1) / len(state.speech)
        gain = math.log(min(max(lane_sum(left) / power, 0.01), 100.0))
        state.decays[0] += weight * (gain - state.decays[0] / _DECAY_FRAMES)
        state.decays[1] += weight * (1 - state.decays[1] / _DECAY_FRAMES)


@inline
def _stack(ring: Cube, number: int, stacked: Table) -> None:
    width = ring.shape[2]
    for tap in range(len(ring) - DELAY):
        earlier = ring[(number + len(ring) - DELAY - tap) % len(ring)]
        for at in range(0, width, LANES):
            put(stacked, tap * width + at, get(earlier, at))


@inline
def _correlate(correlation: Table, keep: float, stacked: Table, weighted: tuple[Lanes, Lanes]) -> None:
    for at in range(0, stacked.shape[1], LANES):
        old = h.scaled(get(correlation, at), splat(keep))
        put(correlation, at, h.plus(old, times_conjugate(get(stacked, at), weighted)))


@inline
def _solve(covariance: Table, correlations: Cube, filters: Cube, factor: Table) -> None:
    h.cholesky(covariance, h.trace(covariance) * (LOADING / len(factor)) + PRIOR, factor)
    for channel in range(len(filters)):
        own = filters[channel]
        h.scale_into(correlations[channel], splat(1.0), own)
        h.solve(factor, own)
        for at in range(0, own.shape[1], LANES):
            put(own, at, h.or_zero(get(own, at), splat(_LARGEST_WEIGHT**2)))


@kernel
def _dereverberate(
    spectra: Table,
    masks: Row,
    dry: Table,
    frame: int,
    timing: BlockTiming,
    keep: float,
    state: _State,
    stacked: Table,
    factor: Table,
) -> None:
    (first, count), bins, channels = blocks_due(timing, frame), bins_of(spectra, timing), len(spectra)
    groups = len(state.covariance)
    span = len(state.past) // groups
    for index in range(count):
        number, strength = first + index, splat(_strength(state.decays, state.powers) if len(masks) else 1.0)
        state.powers[0], state.powers[1] = state.powers[0] * _NOISE_KEEP, state.powers[1] * _NOISE_KEEP
        for group in range(groups):
            ring, own = state.past[group * span : (group + 1) * span], slice(group * channels, (group + 1) * channels)
            now, filters, correlations = ring[number % span], state.filters[own], state.correlation[own]
            gather(spectra, index, bins, group * LANES, now)
            _stack(ring, number, stacked)
            weight = 1.0 / (h.squared_norm(now) / channels + h.squared_norm(stacked) * (PAST_SHARE / len(factor)))
            h.update_covariance(state.covariance[group], splat(keep), stacked, weight)
            left = splat(0.0)
            for channel in range(channels):
                heard, late = get(now, channel * LANES), h.inner(filters[channel], stacked)
                set_bin(dry, channel, index, bins, group * LANES, h.minus(heard, h.scaled(late, strength)))
                _correlate(correlations[channel], keep, stacked, h.scaled(heard, weight))
                left += power_of(h.minus(heard, late))
            if len(masks):
                earlier = ring[(number + span - min(_DECAY_AGE, span - 1)) % span]
                _measure(state, group, load(masks, index * bins + group * LANES), earlier, now, left)
            if (number + group) % TURNS == 0:
                _solve(state.covariance[group], correlations, filters, factor)
        for channel in range(channels):
            for k in range(groups * LANES, bins, LANES):
                set_bin(dry, channel, index, bins, k, bin_at(spectra, channel, index, bins, k))
