"""The linear echo canceller: subtract a model of the echo, by overlap-save.

`playback` models what the loudspeaker played, which all microphones share. A microphone has its own echo path
(`kalman`), and a second for the side of a stereo reference. All of these adapt to the same error.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, MayRead, Reads, Shape, Signal, Writes
from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.complex_bins import get, power_of, widen
from streamfront.stages.analysis.fft import Fft, design_fft, size_of
from streamfront.stages.analysis.stft import BINS, to_samples, to_spectrum
from streamfront.stages.echo.blocks import Blocks, BlockTiming, EchoStage, block_slice, blocks_due, energy_of
from streamfront.stages.echo.clock_drift import CLOCK, pll_update
from streamfront.stages.echo.delay_estimator import lags_for
from streamfront.stages.echo.delay_line import line_length, sinc_table, write_line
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
from streamfront.stages.echo.nonlinearity import BASES, NORMAL, rls_update
from streamfront.stages.echo.playback import Playback, advance_playback, bases_row

NO_ECHO, MUTED, DIVERGED, CANCELLED = range(4)
"""What became of a block. The filter adapts only to the last."""

_EMPHASIS_HZ = 500  # both sides are pre-emphasised from here, so that the bass does not leak over the other bins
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
        for name in ("line", "delayed", "played", "path", "evidence"):  # in mono the side's stay out of snapshots
            (state if side else scratch)[f"side_{name}"] = state[name] if side else (1,) * np.size(state[name])
        return Design(
            _filter_echo,
            outputs=[blocks.signal(report_width(blocks))],
            coefficients=coefficients,
            state=state,
            scratch={**scratch, "powers": (POWERS, bins), "spare": BINS},
            cost=12 * (PARTITIONS * bins + blocks.size * math.log2(blocks.size)) * blocks.share * (2 if side else 1),
            endless=True,
        )


class Microphone(NamedTuple):
    """What each microphone has: the state of its Kalman filters."""

    path: Cube
    """The echo path's partitions."""
    evidence: Cube
    """The running sums of `detect_path_change`."""
    side_path: Cube
    side_evidence: Cube
    last: Row
    """The last samples of the echo and the error, for the emphasis filters."""
    loudest_heard: Row
    recent: Row
    """The error's smoothed power."""


class Scratch(NamedTuple):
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
def cancel(
    own: Microphone,
    playback: Playback,
    number: int,
    is_stereo: bool,
    heard: Row,
    error: Row,
    fft: Fft,
    scratch: Scratch,
) -> int:
    """Subtract one microphone's echo, and say how that went. `scratch` keeps what adaptation needs."""
    work, spectrum, echo, powers, _ = scratch
    predict_echo(own.path, playback.played, number, echo, powers, False)
    if is_stereo:
        predict_echo(own.side_path, playback.side_played, number, echo, powers, True)
    widen(echo, spectrum)
    energy = _subtract(heard, playback.emphasis, own.last, error, fft, work, spectrum)
    if energy < _MUTED:
        return MUTED
    if not _has_diverged(energy, error, own.loudest_heard):
        return CANCELLED
    own.path[:], own.evidence[:], own.side_path[:], own.side_evidence[:] = 0, 0, 0, 0
    own.recent[:], own.last[:] = 0, 0
    copy(heard, error)
    return DIVERGED


@inline
def _report_powers(
    playback: Playback, number: int, is_stereo: bool, powers: Table, deemphasis: Row, reported: Row
) -> None:
    for k in range(0, len(deemphasis), LANES):
        store(reported, k, load(powers, (RESIDUAL, k)) * load(deemphasis, k))
        store(reported, BINS + k, load(powers, (ECHOED, k)) * load(deemphasis, k))
        power = power_of(get(playback.curves[bases_row(number)], k))
        if is_stereo:
            power += power_of(get(playback.side_played[number % PARTITIONS], k))
        store(reported, 2 * BINS + k, power * load(deemphasis, k))


@subroutine
def adapt(
    own: Microphone,
    playback: Playback,
    number: int,
    stride: int,
    is_stereo: bool,
    has_echo: bool,
    fft: Fft,
    scratch: Scratch,
) -> None:
    """Update one microphone's echo paths, from the error that `cancel` left in `scratch`."""
    (work, spectrum, _, powers, added_variance), gain = scratch, playback.bends[0]
    paths = (own.path, own.evidence, playback.played), (own.side_path, own.side_evidence, playback.side_played)
    for channel in range(1 + is_stereo):
        path, evidence, played = paths[channel]
        detect_path_change(played, number, spectrum, powers, evidence, has_echo, added_variance)
        kalman_update(path, played, number, spectrum, powers[WEIGHT], added_variance, gain)
    for channel in range(1 + is_stereo):  # the first partition, and two others in their turn
        for age in (0, 1 + 2 * number % (PARTITIONS - 1), 1 + (2 * number + 1) % (PARTITIONS - 1)):
            constrain_gradient(paths[channel][0][age], stride, fft, work, spectrum)


@subroutine
def filter_block(
    signals: tuple[Row, Row, Row, Row, Row],
    number: int,
    index: int,
    timing: BlockTiming,
    fft: Fft,
    deemphasis: Row,
    ramp: Row,
    playback: Playback,
    own: Microphone,
    scratch: Scratch,
) -> int:
    """Advance the playback and one microphone by the block at `index` in this frame's signals."""
    (pairs, delay_ms, audible, sides, reports), (work, spectrum, echo, powers, spare) = signals, scratch
    pair, report = pairs[block_slice(pairs, timing, index)], reports[block_slice(reports, timing, index)]
    stride, room, is_stereo = timing.stride, len(pair) // 2, len(sides) > 0
    heard, error = pair[:stride], report[room : room + stride]
    write_line(playback.line, number, pair[room : room + stride])
    if is_stereo:
        write_line(playback.side_line, number, sides[block_slice(sides, timing, index)][room : room + stride])
    copy(heard, report)
    if not delay_ms[0] > 0:
        copy(heard, error)
        return NO_ECHO

    advance_playback(playback, number, stride, delay_ms[0], is_stereo, fft, work, spectrum, spare)
    outcome = cancel(own, playback, number, is_stereo, heard, error, fft, scratch)
    _report_powers(playback, number, is_stereo, powers, deemphasis, report[2 * room :])
    if outcome == DIVERGED:
        playback.normal[:], playback.bends[:], playback.clock[:] = 0, 0, 0
    elif outcome == CANCELLED:
        weigh_error(spectrum, playback.played[number % PARTITIONS], own.recent, powers)
        rls_update(own.path, playback.curves, number, echo, spectrum, powers[WEIGHT], playback.normal, playback.bends)
        pll_update(playback.clock, echo, spectrum, powers[WEIGHT], ramp)
        adapt(own, playback, number, stride, is_stereo, audible[0] > 0, fft, scratch)
    return outcome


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
    deemphasis: Row,
    ramp: Row,
    playback: Playback,
    own: Microphone,
    scratch: Scratch,
) -> None:
    (first, count), signals = blocks_due(timing, frame), (pairs, delay_ms, audible, sides, reports)
    for index in range(count):
        filter_block(signals, first + index, index, timing, fft, deemphasis, ramp, playback, own, scratch)
