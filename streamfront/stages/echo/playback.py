"""What all of a device's microphones share in the adaptive filter: the spectra of what its loudspeaker played.

The reference goes through a fractional delay (`delay_line`, `clock_drift`) and the loudspeaker's distortion
(`nonlinearity`). A stereo reference comes as its mid and its side. The side shares the delay, and is not distorted.
"""

from typing import NamedTuple

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, DoubleRow, Row, Table
from streamfront.native.lanes import LANES, load, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.complex_bins import get, put
from streamfront.stages.analysis.fft import Fft, size_of
from streamfront.stages.analysis.stft import to_spectrum
from streamfront.stages.echo.clock_drift import DELAY, advance_clock
from streamfront.stages.echo.delay_line import read_line
from streamfront.stages.echo.kalman import EARLY, PARTITIONS
from streamfront.stages.echo.nonlinearity import BASES, apply_nonlinearity

_PEAK_DECAY = 0.9995


class Playback(NamedTuple):
    """The reference's delay line, the loudspeaker's model, and their output."""

    sincs: Table
    per_ms: float
    """Samples in a millisecond."""
    emphasis: float
    """The coefficient of the pre-emphasis."""
    line: Row
    clock: DoubleRow
    delayed: Row
    """The delayed reference, for one FFT."""
    peak: Row
    curves: Cube
    """The spectra of the Hammerstein model's basis functions, in the last two blocks."""
    bends: Row
    """Their weights."""
    normal: Table
    """The normal equations that fit those."""
    played: Cube
    """A ring buffer of the loudspeaker's spectra."""
    side_line: Row
    side_delayed: Row
    side_played: Cube


@inline
def bases_row(number: int) -> int:
    """Where the spectra of block `number`'s basis functions begin. The first is that of the reference itself."""
    return number % EARLY * BASES


@inline
def advance_playback(
    playback: Playback,
    number: int,
    stride: int,
    delay_ms: float,
    is_stereo: bool,
    fft: Fft,
    work: Table,
    spectrum: Table,
    taps: Row,
) -> None:
    """Take block `number` from the delay lines, and add its spectra to the ring buffers."""
    advance_clock(playback.clock, delay_ms)
    delay, emphasis, row = playback.clock[DELAY] * playback.per_ms, playback.emphasis, number % PARTITIONS
    peak = max(playback.peak[0] * np.float32(_PEAK_DECAY), np.float32(1e-9))
    _delay_block(playback.line, number, stride, delay, playback.sincs, taps, playback.delayed)
    for sample in playback.delayed[len(playback.delayed) - stride :]:
        peak = max(peak, abs(sample))
    playback.peak[0] = peak
    bases, played = playback.curves[bases_row(number) :], playback.played[row]
    apply_nonlinearity(playback.delayed, peak, emphasis, playback.bends, bases, played, fft, work, spectrum)
    if is_stereo:
        _delay_block(playback.side_line, number, stride, delay, playback.sincs, taps, playback.side_delayed)
        _transform(playback.side_delayed, emphasis, playback.side_played[row], fft, work, spectrum)


@inline
def _delay_block(line: Row, number: int, stride: int, delay: float, sincs: Table, taps: Row, delayed: Row) -> None:
    """Slide a delayed block into the end of `delayed`."""
    copy(delayed[stride:], delayed)
    read_line(line, number, delay, sincs, taps, delayed[len(delayed) - stride :])


@subroutine
def _transform(recent: Row, emphasis: float, played: Table, fft: Fft, work: Table, spectrum: Table) -> None:
    """The spectrum of pre-emphasised samples, on the scale of `apply_nonlinearity`."""
    size = size_of(fft)
    for i in range(0, size, LANES):
        store(work, (0, i), (load(recent, i + 1) - load(recent, i) * emphasis) * (0.5 / size))
    to_spectrum(work, spectrum, fft)
    for k in range(0, played.shape[1], LANES):
        put(played, k, get(spectrum, k))
