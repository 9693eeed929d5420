"""A streaming polyphase resampler whose whole state is a count and the latest samples."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from streamfront.native.compiler import entry_point, inline
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import FLUSH_DENORMALS, WIDE, lane_sum, load_wide, padded, splat_wide, swap_float_mode

# A Kaiser-windowed sinc, flat to 91% of the lower Nyquist frequency and 90 dB down at 100%.
_REACH = 64  # samples at the lower rate, on each side
_CUTOFF = 0.955
_KAISER_BETA = 9.0
_PHASES = 512  # per sample at the lower rate; ratios that need more interpolate between them


class Resampler:
    """Output sample `j` lies exactly at input time `j * source_rate / target_rate`: no delay.

    Several channels are rows that stay in step. One is a flat array.
    """

    def __init__(self, source_rate: int, target_rate: int, rows: int = 1) -> None:
        common = math.gcd(source_rate, target_rate)
        self._up, self._down = target_rate // common, source_rate // common
        self._filters = _design(self._up, self._down)
        self._reach = self._filters.shape[1] // 2
        self._convolve = _convolve()
        self.lookahead_s = self._reach / source_rate
        self._rows = (rows,) if rows > 1 else ()
        self.history = np.zeros((*self._rows, 2 * self._reach), np.float32)
        self.received = self._produced = 0

    def seek(self, received: int, ended: bool = False) -> int:
        """Set the count of input samples so far; give the count of output samples."""
        self.received = received
        self._produced = max(-(-(received - (0 if ended else self._reach)) * self._up // self._down), 0)
        return self._produced

    def reset(self) -> None:
        self.history.fill(0)
        self.seek(0)

    def push(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        buffer = np.ascontiguousarray(np.concatenate((self.history, samples), axis=-1))
        produced, length = self._produced, samples.shape[-1]
        whole, phase = divmod(produced * self._down, self._up)
        first = whole + 1 + self._reach - self.received  # where the next output's taps start in `buffer`
        output = np.empty((*self._rows, self.seek(self.received + length) - produced), np.float32)
        for row, resampled in zip(buffer, output, strict=True) if self._rows else [(buffer, output)]:
            self._convolve(row, self._filters, resampled, first, phase, self._up, self._down)
        self.history[:] = buffer[..., length:]
        return output

    def flush(self) -> NDArray[np.float32]:
        """The last outputs, as if silence followed."""
        output = self.push(np.zeros((*self._rows, self._reach), np.float32))
        self.received -= self._reach
        return output


def resampler_for(source_rate: int, target_rate: int, rows: int) -> Resampler | None:
    """A resampler, if the rates differ."""
    return None if source_rate == target_rate else Resampler(source_rate, target_rate, rows)


def resample(samples: NDArray[np.float32], source_rate: int, target_rate: int) -> NDArray[np.float32]:
    """A whole mono signal at another rate, exactly as a pipeline would resample it."""
    samples = np.ascontiguousarray(samples, np.float32)
    resampler = resampler_for(source_rate, target_rate, 1)
    return np.concatenate([resampler.push(samples), resampler.flush()]) if resampler else samples


@functools.lru_cache(maxsize=16)
def _design(up: int, down: int) -> NDArray[np.float32]:
    """One filter per phase, and one more a whole sample on, to interpolate towards."""
    stretch = max(down / up, 1.0)
    reach = padded(math.ceil(_REACH * stretch))
    phases = up if up * stretch <= 2 * _PHASES else math.ceil(_PHASES / stretch)
    distance = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (distance / reach) ** 2, 0)))
    filters = np.sinc(distance * _CUTOFF / stretch) * window
    return np.ascontiguousarray(filters / filters.sum(axis=1, keepdims=True), np.float32)


@inline
def _filtered(buffer: Row, first: int, filters: Table, row: int) -> float:
    even = odd = splat_wide(0.0)  # two sums, so that each multiply-add need not wait for the last
    for i in range(0, filters.shape[1], 2 * WIDE):
        even += load_wide(buffer, first + i) * load_wide(filters, (row, i))
        odd += load_wide(buffer, first + i + WIDE) * load_wide(filters, (row, i + WIDE))
    return lane_sum(even + odd)


@entry_point
def _convolve(buffer: Row, filters: Table, output: Row, first: int, phase: int, up: int, down: int) -> None:
    phases = len(filters) - 1
    stride, turn = divmod(down, up)
    mode = swap_float_mode(FLUSH_DENORMALS)
    for j in range(len(output)):
        if phases == up:
            output[j] = _filtered(buffer, first, filters, phase)
        else:
            row, rest = divmod(phase * phases, up)
            before = _filtered(buffer, first, filters, row)
            output[j] = before + rest / up * (_filtered(buffer, first, filters, row + 1) - before)
        first, phase = first + stride, phase + turn
        if phase >= up:
            first, phase = first + 1, phase - up
    swap_float_mode(mode)
