"""The short-time Fourier transform (STFT) of the cleaner and the echo canceller, and its inverse by overlap-add.

Frames are 40 ms long and overlap by half, under a sine window. So bins lie 25 Hz apart at any sample rate. A spectrum
is a table with a row of real parts and a row of imaginary ones.
"""

from typing import Any, NamedTuple

import numpy as np

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import LANES, WIDE, first_lanes, load, padded, splat, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.fft import Fft, complex_spectrum, design_fft, fold, size_for, size_of, work_shape

BINS = 320
"""The bins up to 8 kHz."""


class Stft(NamedTuple):
    """What a kernel needs to transform a frame."""

    window: Row
    fft: Fft
    work: Table
    """Scratch. Its first row holds the frame's samples."""


class StftShape:
    """The STFT's sizes at one sample rate."""

    def __init__(self, rate: int) -> None:
        self.stride = 2 * round(rate / 100)
        """The STFT's hop, in samples: half a frame. It need not be the pipeline's hop."""
        self.size = size_for(2 * self.stride, largest_factor=13)
        self.spectrum = 2, padded(max(self.size // 2, BINS) + WIDE)
        self.work = work_shape(self.size)

    def tables(self) -> dict[str, Any]:
        """The coefficients of `Stft`. The window is scaled so that a spectrum has the same level at every rate."""
        window = np.sin(np.pi * (np.arange(2 * self.stride) + 0.5) / (2 * self.stride))
        return {"fft": design_fft(self.size), "window": window / (2 * self.size)}


@subroutine
def to_spectrum(work: Table, spectrum: Table, fft: Fft) -> None:
    """Twice the DFT of `work[0]`. Bins above the Nyquist frequency are left empty."""
    for part in range(2):
        for k in range(size_of(fft) // 2, spectrum.shape[1], LANES):
            store(spectrum, (part, k), splat(0.0))
    complex_spectrum(work, spectrum, fft)


@subroutine
def to_samples(spectrum: Table, work: Table, fft: Fft) -> None:
    """The inverse DFT, into `work[0]`. There and back is a gain of four times the size. `spectrum` is overwritten."""
    fold(spectrum, work[0], size_of(fft))
    complex_spectrum(work, spectrum, fft)
    fold(spectrum, work[0], size_of(fft))


@subroutine
def analyse(stft: Stft, frame: Row, spectrum: Table) -> None:
    """Window a frame, and write its spectrum."""
    window, fft, work = stft
    for i in range(0, work.shape[1], LANES):
        inside = min(i, len(window) - 1)
        store(work, (0, i), first_lanes(load(frame, inside) * load(window, inside), len(window) - i, 0.0))
    to_spectrum(work, spectrum, fft)


@subroutine
def overlap_add(stft: Stft, spectrum: Table, older: Row, newer: Row) -> None:
    """Invert and window a frame. Its first half finishes the `older` stride of audio, and its second begins `newer`."""
    window, fft, work = stft
    size, stride, frame = size_of(fft), len(window) // 2, work[0]
    to_samples(spectrum, work, fft)
    for i in range(0, stride, LANES):
        store(older, i, load(older, i) + load(frame, i) * load(window, i) * size)
        store(newer, i, load(frame, stride + i) * load(window, stride + i) * size)


@subroutine
def read_ring(finished: Table, stride: int, start: int, audio: Row) -> None:
    """Copy out the samples from `start`. Stride `n` of the stream is in row `n` of the ring buffer."""
    done = 0
    while done < len(audio):
        number, at = divmod(start + done, stride)
        row, count = finished[number % len(finished), at:], min(stride - at, len(audio) - done)
        copy(row[:count], audio[done:])
        done += count
