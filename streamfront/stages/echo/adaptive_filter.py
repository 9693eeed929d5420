"""The linear echo canceller: subtract a model of the echo, by overlap-save.

The reference goes through a fractional delay (`delay_line`, `clock_drift`), the loudspeaker's distortion
(`nonlinearity`) and the room's echo path (`kalman`). All three adapt to the same error. A stereo reference comes as
its mid and its side. The side shares the delay, and has a linear echo path of its own.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, MayRead, Reads, Shape, Signal, Writes
from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Cube, DoubleRow, Row, Table, kernel
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.complex_bins import get, power_of, put, widen
from streamfront.stages.analysis.fft import Fft, design_fft, size_of
from streamfront.stages.analysis.stft import BINS, to_samples, to_spectrum
from streamfront.stages.echo.blocks import Blocks, BlockTiming, EchoStage, block_slice, blocks_due, energy_of
from streamfront.stages.echo.clock_drift import CLOCK, DELAY, advance_clock, pll_update
from streamfront.stages.echo.delay_estimator import lags_for
from streamfront.stages.echo.delay_line import line_length, read_line, sinc_table, write_line
from streamfront.stages.echo.kalman import (
    EARLY,
    ECHOED,
    PARTITIONS,
    POWERS,
    RESIDUAL,
    WEIGHT,
    constrain_gradient,
    detect_path_change,
    kalman_update,
    predict_echo,
    weigh_error,
)
from streamfront.stages.echo.nonlinearity import BASES, NORMAL, apply_nonlinearity, rls_update

_EMPHASIS_HZ = 500  # both sides are pre-emphasised from here, so that the bass does not leak over the other bins
_PEAK_DECAY = 0.9995
_MUTED = 1e-12  # a block's energy
_LOUDEST_DECAY, _DIVERGED = 0.99, 10  # the second is the error's energy over the microphone's recent peak


def report_width(blocks: Blocks) -> int:
    """The values that `EchoFilter` reports for each block."""
    return 2 * blocks.room + 3 * BINS


class EchoFilter(EchoStage):
    """The adaptive filter: a partitioned frequency-domain Kalman filter, which models 280 ms of echo up to 8 kHz.

    For each block it reports the microphone, the error after subtraction, and three powers in each bin: the
    predicted residual echo, the whole echo, and the reference.
    """

    type: Literal["echo_filter"] = "echo_filter"
    source: Reads = "echo.blocks"
    delay: Reads = "echo_delay_ms"
    audible: Reads = "echo.audible"
    side: MayRead = None
    """The blocks of a stereo reference's side."""
    target: Writes = "echo.filtered"

    def design(self, grid: Grid, pairs: Signal, delay: Signal, audible: Signal, side: Signal | None = None) -> Design:
        blocks = Blocks(grid)
        for signal in (pairs, side or pairs):
            blocks.expect(signal, 2 * blocks.room, "echo_blocks")
        bins, emphasis = min(BINS, blocks.size // 2), math.exp(-2 * math.pi * _EMPHASIS_HZ / grid.rate)
        emphasised = np.abs(1 - emphasis * np.exp(-2j * np.pi * np.arange(bins) / blocks.size)) ** 2
        coefficients = {
            "timing": blocks.timing,
            "fft": design_fft(blocks.size),
            "sincs": sinc_table(),
            "ramp": np.arange(bins),
            "emphasis": emphasis,
            "deemphasis": 1 / emphasised,
            "per_ms": grid.rate / 1000,
        }
        state: dict[str, Shape] = {
            "line": line_length(blocks.stride, lags_for(delay.analysis.get("max_delay_ms", 500))),
            "clock": CLOCK,
            "delayed": blocks.size + 1,
            "peak": 1,
            "curves": (EARLY * BASES, 2, bins),
            "bends": BASES,
            "normal": NORMAL,
            "played": (PARTITIONS, 2, bins),
            "path": (PARTITIONS, 3, bins),
            "last": 2,
            "loudest_heard": 1,
            "recent": bins,
            "evidence": (EARLY, 4, bins),
        }
        scratch: dict[str, Shape] = {"work": blocks.work, "spectrum": blocks.spectrum, "echo": (2, bins)}
        for name in _Side._fields:  # in mono they are unused, and stay out of snapshots
            shape = state[name.removeprefix("side_")]
            (state if side else scratch)[name] = shape if side else (1,) * np.size(shape)
        return Design(
            _filter_echo,
            outputs=[blocks.signal(report_width(blocks))],
            coefficients=coefficients,
            state=state,
            scratch={**scratch, "powers": (POWERS, bins), "spare": BINS},
            cost=12 * (PARTITIONS * bins + blocks.size * math.log2(blocks.size)) * blocks.share * (2 if side else 1),
            endless=True,
        )


class _Alignment(NamedTuple):
    """The reference's delay line."""

    sincs: Table
    ramp: Row
    per_ms: float
    """Samples in a millisecond."""
    line: Row
    clock: DoubleRow
    delayed: Row
    """The delayed reference, for one FFT."""


class _Nonlinearity(NamedTuple):
    """The state of the Hammerstein model."""

    peak: Row
    curves: Cube
    """The spectra of the basis functions, in the last two blocks."""
    bends: Row
    """Their weights."""
    normal: Table


class _Kalman(NamedTuple):
    """The state of the Kalman filter."""

    played: Cube
    """A ring buffer of the loudspeaker's spectra."""
    path: Cube
    """The partitions."""
    last: Row
    """The last samples of the echo and the error, for the emphasis filters."""
    loudest_heard: Row
    recent: Row
    """The error's smoothed power."""
    evidence: Cube
    """The running sums of `detect_path_change`."""


class _Side(NamedTuple):
    """The delay line and the Kalman filter of a stereo reference's side."""

    side_line: Row
    side_delayed: Row
    side_played: Cube
    side_path: Cube
    side_evidence: Cube


class _Scratch(NamedTuple):
    work: Table
    spectrum: Table
    echo: Table
    powers: Table
    spare: Row


@subroutine
def _subtract(heard: Row, emphasis: float, last: Row, error: Row, fft: Fft, work: Table, spectrum: Table) -> np.float32:
    """Take the echo in `spectrum` from the block, and put the error's spectrum there. Gives the block's energy."""
    size, stride = size_of(fft), len(heard)
    to_samples(spectrum, work, fft)
    valid, echo, before, energy = work[0, size - stride :], last[0], last[1], np.float32(0)  # the rest wraps around
    for i in range(stride):
        echo = valid[i] * np.float32(0.5) + echo * emphasis
        error[i] = heard[i] - echo
        valid[i], before = (error[i] - before * emphasis) * np.float32(0.5 / size), error[i]
        energy += heard[i] * heard[i]
    last[0], last[1] = echo, before
    for i in range(size - stride):
        work[0, i] = 0
    to_spectrum(work, spectrum, fft)
    return energy


@subroutine
def _has_diverged(heard: np.float32, error: Row, loudest: Row) -> bool:
    """Whether the error is far louder than the microphone's recent peak. To start afresh is then quickest."""
    loudest[0] = max(loudest[0] * _LOUDEST_DECAY, heard)
    return not energy_of(error, 0, len(error)) <= _DIVERGED * loudest[0]


@subroutine
def _transform(recent: Row, emphasis: float, played: Table, fft: Fft, work: Table, spectrum: Table) -> None:
    """The spectrum of pre-emphasised samples, on the scale of `apply_nonlinearity`."""
    size = size_of(fft)
    for i in range(0, size, LANES):
        store(work, (0, i), (load(recent, i + 1) - load(recent, i) * emphasis) * (0.5 / size))
    to_spectrum(work, spectrum, fft)
    for k in range(0, played.shape[1], LANES):
        put(played, k, get(spectrum, k))


@subroutine
def _constrain_some(path: Cube, number: int, stride: int, fft: Fft, work: Table, spectrum: Table) -> None:
    """The first partition, and two others in their turn."""
    for age in (0, 1 + 2 * number % (PARTITIONS - 1), 1 + (2 * number + 1) % (PARTITIONS - 1)):
        constrain_gradient(path[age], stride, fft, work, spectrum)


@kernel
def _filter_echo(
    pairs: Row,
    delay_ms: Row,
    audible: Row,
    sides: Row,
    reports: Row,
    frame: int,
    timing: BlockTiming,
    fft: Fft,
    emphasis: float,
    deemphasis: Row,
    alignment: _Alignment,
    nonlinearity: _Nonlinearity,
    kalman: _Kalman,
    side: _Side,
    scratch: _Scratch,
) -> None:
    (sincs, ramp, per_ms, line, clock, delayed), (peak, curves, bends, normal) = alignment, nonlinearity
    (played, path, last, loudest_heard, recent, evidence), (work, spectrum, echo, powers, spare) = kalman, scratch
    (side_line, side_delayed, side_played, side_path, side_evidence), is_stereo = side, len(sides) > 0
    (first, count), stride = blocks_due(timing, frame), timing.stride
    for number in range(first, first + count):
        pair = pairs[block_slice(pairs, timing, number - first)]
        report = reports[block_slice(reports, timing, number - first)]
        room = len(pair) // 2
        heard, error, reported = pair[:stride], report[room : room + stride], report[2 * room :]
        write_line(line, number, pair[room : room + stride])
        if is_stereo:
            write_line(side_line, number, sides[block_slice(sides, timing, number - first)][room : room + stride])
        copy(heard, report)
        if not delay_ms[0] > 0:
            copy(heard, error)
            continue

        advance_clock(clock, delay_ms[0])
        copy(delayed[stride:], delayed)
        newest = delayed[len(delayed) - stride :]
        read_line(line, number, clock[DELAY] * per_ms, sincs, spare, newest)
        loudest = max(peak[0] * np.float32(_PEAK_DECAY), np.float32(1e-9))
        for sample in newest:
            loudest = max(loudest, abs(sample))
        peak[0] = loudest
        own_curves, sound = curves[number % EARLY * BASES :], played[number % PARTITIONS]
        apply_nonlinearity(delayed, loudest, emphasis, bends, own_curves, sound, fft, work, spectrum)
        predict_echo(path, played, number, echo, powers, False)
        if is_stereo:
            copy(side_delayed[stride:], side_delayed)
            read_line(side_line, number, clock[DELAY] * per_ms, sincs, spare, side_delayed[len(delayed) - stride :])
            _transform(side_delayed, emphasis, side_played[number % PARTITIONS], fft, work, spectrum)
            predict_echo(side_path, side_played, number, echo, powers, True)
        widen(echo, spectrum)
        energy = _subtract(heard, emphasis, last, error, fft, work, spectrum)
        for k in range(0, len(deemphasis), LANES):
            store(reported, k, load(powers, (RESIDUAL, k)) * load(deemphasis, k))
            store(reported, BINS + k, load(powers, (ECHOED, k)) * load(deemphasis, k))
            power = power_of(get(own_curves[0], k))
            if is_stereo:
                power += power_of(get(side_played[number % PARTITIONS], k))
            store(reported, 2 * BINS + k, power * load(deemphasis, k))
        if energy < _MUTED:
            continue
        if _has_diverged(energy, error, loudest_heard):
            path[:], evidence[:], normal[:], bends[:], recent[:], last[:], clock[:] = 0, 0, 0, 0, 0, 0, 0
            side_path[:], side_evidence[:] = 0, 0
            copy(heard, error)
            continue

        weigh_error(spectrum, sound, recent, powers)
        rls_update(path, curves, number, echo, spectrum, powers[WEIGHT], normal, bends)
        pll_update(clock, echo, spectrum, powers[WEIGHT], ramp)
        detect_path_change(played, number, spectrum, powers, evidence, audible[0] > 0, spare)
        kalman_update(path, played, number, spectrum, powers[WEIGHT], spare, bends[0])
        if is_stereo:
            detect_path_change(side_played, number, spectrum, powers, side_evidence, audible[0] > 0, spare)
            kalman_update(side_path, side_played, number, spectrum, powers[WEIGHT], spare, bends[0])
            _constrain_some(side_path, number, stride, fft, work, spectrum)
        _constrain_some(path, number, stride, fft, work, spectrum)
