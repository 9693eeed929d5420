"""The echo's delay estimator: generalised cross-correlation with a phase transform, GCC-PHAT (Knapp and Carter 1976).

Each lag of a whole number of blocks has a running cross-spectrum, whose inverse transform shows the delays within half
a block of it. The transform is regularised, so that bins that are fainter than usual count for less. While no
peak stands out, `coherence` searches for a fainter echo.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from streamfront.core.audio_format import EchoDelayMs
from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, Reads, Shape, Signal, Writes
from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.lanes import LANES, lane_sum, load, splat, sqrt, store
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate
from streamfront.stages.analysis.fft import Fft, complex_dft, design_fft, work_shape
from streamfront.stages.analysis.stft import Stft, analyse
from streamfront.stages.echo.blocks import Blocks, BlockTiming, EchoStage, block_slice, blocks_due, slide
from streamfront.stages.echo.coherence import coherent_lag

_LOWEST, _BINS = 8, 152  # from 200 Hz to 4 kHz
_POINTS = 256  # of a correlation over two blocks
_REACH = _POINTS // 4 + 4
_SILENCE = 1e-15
_MEAN_STEP, _FAINT = 0.03, 0.2  # of the mean power: its weight for a new block, and its share in the regulariser
_FORGETTING = 0.93  # of the cross-spectra, for each block
_DRIFT_STEP = 0.3  # how far the estimate moves towards the known peak's new place
_OVER_CHANCE, _LEAST = 18, 1.2  # a significant peak, over the cross-spectrum's energy and over one perfect block's
_LATE_MS, _LATE_MARGIN = 1000, 2  # a late echo is rare, and so many lags give chance more tries
_OVER_KNOWN = 6  # a new peak must dwarf the known one, or the estimate would hop between a room's reflections
_EARNED, _UNSURE, _MOST_CONFIDENCE = 5, 100, 250  # in blocks of playing
_PATIENT_MS = 550  # past this delay it falls more slowly, since each reply plays for that long unheard
_PLAYING, _LOUDEST_DECAY = 0.003, 0.99  # the reference plays while its power is over this share of its peak
_NEAR_LAGS = 3
_NARROW = 10  # in bins
_ENVELOPE_FORGETTING, _LEAST_CORRELATION = 0.98, 0.3
_DELAY_MS, _CONFIDENCE, _LOUDEST, _VERDICT = range(4)


class EchoDelay(EchoStage):
    """Estimates the delay of the echo's strongest path by GCC-PHAT.

    The delay is 0 while there is no echo, and else above 0.
    """

    type: Literal["echo_delay"] = "echo_delay"
    source: Reads = "echo.blocks"
    target: Writes = "echo_delay_ms"
    audible: Writes = "echo.audible"
    """1 if the echo stood out in this frame, and else 0."""
    max_delay_ms: EchoDelayMs = 500
    """The longest delay that is searched. The canceller that a reference brings has 3000, or `max_echo_delay_ms`."""
    averaging_ms: float = Field(default=0, ge=0, le=MAX_WINDOW_MS)
    """The time constant of a second search, for an echo under noise. With it, the first needs more evidence for an
    echo that is over a second late. At 0 there is none. That canceller has 1300."""

    def design(self, grid: Grid, pairs: Signal) -> Design:
        blocks, lags = Blocks(grid), lags_for(self.max_delay_ms)
        blocks.expect(pairs, 2 * blocks.room, "echo_blocks")
        coefficients = {
            "timing": blocks.timing,
            **blocks.tables(),
            "short_fft": design_fft(2 * _POINTS),
            "block_ms": 1000 * blocks.stride / grid.rate,
            "point_ms": 1000 * blocks.size / _POINTS / grid.rate,
            "late_margin": _LATE_MARGIN if self.averaging_ms else 1,
            "slow_forgetting": math.exp(-20 / self.averaging_ms) if self.averaging_ms else 0,
        }
        slow: dict[str, Shape] = {"slow_cross": (lags, 2, _BINS), "slow_chance": lags, "slow_running": 1}
        return Design(
            _estimate_delay,
            outputs=[Signal(analysis={"max_delay_ms": self.max_delay_ms}), Signal()],
            coefficients=coefficients,
            state={
                "recent": (2, 2 * blocks.room),
                "usual": (2, _BINS),
                "played": (lags, 2, _BINS),
                "cross": (lags, 2, _BINS),
                "likeness": 6,
                "verdict": _VERDICT,
                **(slow if self.averaging_ms else {}),
            },
            scratch={
                "work": work_shape(max(blocks.size, 2 * _POINTS)),
                "spectrum": blocks.spectrum,
                "heard": (2, _BINS),
                "energies": lags,
                "heights": 2 * _POINTS,
                "levels": 2,
                **({} if self.averaging_ms else {**slow, "slow_cross": (1, 1, 1)}),
            },
            cost=((8 if self.averaging_ms else 4) * lags * _BINS + 6 * blocks.size * math.log2(blocks.size))
            * blocks.share,
            endless=True,
        )


def lags_for(max_delay_ms: float) -> int:
    """How many lags of a block each cover this delay, with a little to spare."""
    return math.ceil(max_delay_ms / 20) + 2


class _State(NamedTuple):
    recent: Table
    """The last two blocks of the microphone, and of the reference."""
    usual: Table
    """The mean power spectrum of each."""
    played: Cube
    """A ring buffer of the reference's whitened spectra."""
    cross: Cube
    """The cross-spectrum at each lag."""
    likeness: Row
    """The running sums of `_envelopes_correlate`."""
    verdict: Row
    """The delay, the confidence in it, and the reference's peak power."""


class _SlowSearch(NamedTuple):
    """The search for a faint echo. It runs only while the other finds none, and starts afresh each time."""

    slow_forgetting: float
    slow_cross: Cube
    slow_chance: Row
    slow_running: Row


class _Correlator(NamedTuple):
    """What turns a cross-spectrum into a correlation, and its points into delays."""

    block_ms: float
    point_ms: float
    short_fft: Fft
    work: Table
    heights: Row


class _Scratch(NamedTuple):
    spectrum: Table
    heard: Table
    energies: Row
    levels: Row


@subroutine
def _phase_transform(spectrum: Table, usual: Row, whitened: Table) -> float:
    """Whiten a spectrum: a bin at its mean power gets about unit size, and a fainter one less. Gives the power."""
    summed = splat(0.0)
    for k in range(0, _BINS, LANES):
        real, imaginary = get(spectrum, _LOWEST + k)
        power = power_of((real, imaginary))
        mean = load(usual, k) + (power - load(usual, k)) * _MEAN_STEP
        store(usual, k, mean)
        scale = 1.0 / sqrt(power + mean * _FAINT + _SILENCE)
        put(whitened, k, (real * scale, imaginary * scale))
        summed += power
    return lane_sum(summed)


@subroutine
def _is_tonal(usual: Row) -> bool:
    """Whether a few bins have had nearly all the power, as with a ringing tone, which fits many delays."""
    size = power = splat(0.0)
    for k in range(0, _BINS, LANES):
        size, power = size + sqrt(load(usual, k)), power + load(usual, k)
    return lane_sum(size) ** 2 < _NARROW * lane_sum(power)


@subroutine
def _update_cross_spectra(played: Cube, heard: Table, number: int, cross: Cube, energies: Row) -> None:
    row = number % len(played)
    for lag in range(len(cross)):
        earlier, sums, energy = played[row], cross[lag], splat(0.0)
        row = (row if row else len(played)) - 1
        for k in range(0, _BINS, LANES):
            new, old = times_conjugate(get(earlier, k), get(heard, k)), get(sums, k)
            summed = old[0] * _FORGETTING + new[0], old[1] * _FORGETTING + new[1]
            put(sums, k, summed)
            energy += power_of(summed)
        energies[lag] = lane_sum(energy)


@subroutine
def _envelope(cross: Table, fft: Fft, work: Table, heights: Row) -> None:
    """The correlation's squared envelope, with no delay at `heights[_POINTS]`. It ignores polarity and phase."""
    for i in range(0, 2 * _POINTS, LANES):
        store(work, (0, i), splat(0.0))
    for k in range(_BINS):
        work[0, 2 * k], work[0, 2 * k + 1] = cross[0, k], cross[1, k]
    real, imaginary = complex_dft(work, fft)
    for i in range(0, _POINTS, LANES):
        height = power_of((load(real, i), load(imaginary, i)))
        store(heights, i, height)
        store(heights, _POINTS + i, height)


@subroutine
def _peak(heights: Row, near: int, reach: int) -> tuple[float, float]:
    """The highest point within reach, placed by a parabola, and its height."""
    top = _POINTS + near
    for i in range(top - reach, top + reach + 1):
        if heights[i] > heights[top]:
            top = i
    before, here, after = heights[top - 1], heights[top], heights[top + 1]
    return top - _POINTS + min(max((after - before) / (4 * here - 2 * (before + after) + 1e-9), -0.5), 0.5), here


@inline
def _is_significant(height: float, energy: float) -> bool:
    """Chance gives heights of about the energy. Two clicks that coincide give more, but not over several blocks."""
    return height > _OVER_CHANCE * energy and height > _LEAST * _BINS**2


@subroutine
def _peak_at(cross: Cube, lag: int, near_ms: float, reach: int, correlator: _Correlator) -> tuple[float, float]:
    """The delay and the height of this lag's highest point within `reach` points of a delay."""
    block_ms, point_ms, fft, work, heights = correlator
    _envelope(cross[lag], fft, work, heights)
    offset, height = _peak(heights, round((near_ms - lag * block_ms) / point_ms), reach)
    return lag * block_ms + offset * point_ms, height


@subroutine
def _search(cross: Cube, energies: Row, number: int, late_margin: float, correlator: _Correlator, verdict: Row) -> bool:
    """Follow the known peak as it drifts, and look for a better one. Says whether either is significant."""
    to_beat, heard, lags, block_ms = 0.0, False, len(cross), correlator.block_ms
    if 0 < verdict[_DELAY_MS] < (lags - 0.5) * block_ms:
        lag = int(verdict[_DELAY_MS] / block_ms + 0.5)
        delay_ms, height = _peak_at(cross, lag, verdict[_DELAY_MS], 1, correlator)
        to_beat, heard = _OVER_KNOWN * height, _is_significant(height, energies[lag])
        verdict[_DELAY_MS] += (delay_ms - verdict[_DELAY_MS]) * _DRIFT_STEP * heard
    for lag in (int(energies.argmax()), number % lags, (number + lags // 2) % lags):  # the likeliest, and two in turn
        delay_ms, height = _peak_at(cross, lag, lag * block_ms, _REACH, correlator)
        if height > to_beat and _is_significant(height / (late_margin if delay_ms > _LATE_MS else 1), energies[lag]):
            verdict[_DELAY_MS], to_beat, heard = max(delay_ms, correlator.point_ms), height, True
    return heard


@subroutine
def _take_strongest_path(cross: Cube, lag: int, correlator: _Correlator, verdict: Row) -> None:
    """Move the delay to the peak within a lag that holds an echo, unless the known peak is about as high."""
    to_beat, known_ms, block_ms = 0.0, verdict[_DELAY_MS], correlator.block_ms
    if 0 < known_ms < (len(cross) - 0.5) * block_ms:
        to_beat = _OVER_KNOWN * _peak_at(cross, int(known_ms / block_ms + 0.5), known_ms, 2, correlator)[1]
    delay_ms, height = _peak_at(cross, lag, lag * block_ms, _REACH, correlator)
    if height > to_beat:
        verdict[_DELAY_MS] = max(delay_ms, correlator.point_ms)


@subroutine
def _envelopes_correlate(played: Table, heard: Table, sums: Row) -> bool:
    """Whether the two signals' recent powers correlate over time and frequency, whatever their phases.

    That outlasts a canceller in the device itself, which leaves too little of the waveform to correlate.
    """
    for i in range(len(sums)):
        sums[i] *= _ENVELOPE_FORGETTING
    for k in range(0, _BINS, LANES):
        x, y = lane_sum(power_of(get(played, k))), lane_sum(power_of(get(heard, k)))
        for i, term in enumerate((np.float32(1), x, y, x * x, y * y, x * y)):
            sums[i] += term
    count, x, y, xx, yy, xy = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    together = count * xy - x * y
    return together > 0 and together**2 > _LEAST_CORRELATION**2 * (count * xx - x * x) * (count * yy - y * y)


@inline
def _update_confidence(heard: bool, alike: bool, microphone: float, reference: float, verdict: Row) -> None:
    """Confidence rises while the echo is detected, and falls while playback leaves none, as on headphones."""
    verdict[_LOUDEST] = max(verdict[_LOUDEST] * (_LOUDEST_DECAY if heard else 1), reference)
    if heard:
        verdict[_CONFIDENCE] = min(verdict[_CONFIDENCE] + _EARNED, _MOST_CONFIDENCE)
    elif not alike and microphone > _SILENCE and reference > _PLAYING * verdict[_LOUDEST]:
        loss = _PATIENT_MS / max(verdict[_DELAY_MS], _PATIENT_MS)
        verdict[_CONFIDENCE] = max(verdict[_CONFIDENCE] - np.float32(loss), 0)
    if not verdict[_CONFIDENCE]:
        verdict[_DELAY_MS] = 0


@kernel
def _estimate_delay(
    pairs: Row,
    delay_ms: Row,
    audible: Row,
    frame: int,
    timing: BlockTiming,
    stft: Stft,
    late_margin: float,
    correlator: _Correlator,
    state: _State,
    slow: _SlowSearch,
    scratch: _Scratch,
) -> None:
    (recent, usual, played, cross, likeness, verdict), (spectrum, heard, energies, levels) = state, scratch
    (first, count), stride, lags = blocks_due(timing, frame), timing.stride, len(cross)
    (slow_forgetting, slow_cross, slow_chance, slow_running), block_ms = slow, correlator.block_ms
    audible[0] = 0
    for number in range(first, first + count):
        pair = pairs[block_slice(pairs, timing, number - first)]
        for channel in range(2):
            slide(recent[channel], pair[channel * (len(pair) // 2) :][:stride])
            analyse(stft, recent[channel], spectrum)
            levels[channel] = _phase_transform(spectrum, usual[channel], played[number % lags] if channel else heard)
        _update_cross_spectra(played, heard, number, cross, energies)
        if verdict[_DELAY_MS] > 0 and _is_tonal(usual[1]):
            continue

        detected = _search(cross, energies, number, late_margin, correlator, verdict)
        forgetting = slow_forgetting if slow_running[0] else np.float32(0)
        slow_running[0] = slow_forgetting > 0 and not detected
        if slow_running[0]:
            lag = coherent_lag(played, heard, number, forgetting, slow_cross, slow_chance, energies)
            is_known = abs(lag - verdict[_DELAY_MS] / block_ms) < _NEAR_LAGS
            if lag >= 0 and (is_known or verdict[_CONFIDENCE] < _UNSURE):  # a tone's onset fits any short lag
                detected = True
                _take_strongest_path(slow_cross, lag, correlator, verdict)
        known = played[(number - int(min(max(verdict[_DELAY_MS] / block_ms + 0.5, 0), lags - 1))) % lags]
        _update_confidence(detected, _envelopes_correlate(known, heard, likeness), levels[0], levels[1], verdict)
        if detected:
            audible[0] = 1
    found_ms = verdict[_DELAY_MS]  # the microphone was held back by half a block
    delay_ms[0] = max(found_ms - block_ms / 2, 1e-3) if found_ms > 0 else 0
