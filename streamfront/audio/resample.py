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
    """Output sample `j` lies exactly at input time `j * source_rate / target_rate`: no delay."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        common = math.gcd(source_rate, target_rate)
        self._up, self._down = target_rate // common, source_rate // common
        self._filters = _design(self._up, self._down)
        self._reach = self._filters.shape[1] // 2
        self._convolve = _convolve()
        self.lookahead_s = self._reach / source_rate
        self.history = np.zeros(2 * self._reach, np.float32)
        self.received = 0
        self._produced = 0

    def seek(self, received: int, ended: bool = False) -> int:
        """Set the count of input samples so far; give the count of output samples."""
        self.received = received
        self._produced = max(-(-(received - (0 if ended else self._reach)) * self._up // self._down), 0)
        return self._produced

    def reset(self) -> None:
        self.history.fill(0)
        self.seek(0)

    def push(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        buffer = np.concatenate((self.history, samples))
        produced = self._produced
        whole, phase = divmod(produced * self._down, self._up)
        first = whole + 1 + self._reach - self.received  # where the next output's taps start in `buffer`
        output = np.empty(self.seek(self.received + len(samples)) - produced, np.float32)
        self._convolve(buffer, self._filters, output, first, phase, self._up, self._down)
        self.history[:] = buffer[len(samples) :]
        return output

    def flush(self) -> NDArray[np.float32]:
        """The last outputs, as if silence followed."""
        output = self.push(np.zeros(self._reach, np.float32))
        self.received -= self._reach
        return output


class RowResampler:
    """Several channels, as rows that stay in step."""

    def __init__(self, source_rate: int, target_rate: int, rows: int) -> None:
        self._rows = [Resampler(source_rate, target_rate) for _ in range(rows)]
        self.lookahead_s = self._rows[0].lookahead_s
        self.history = np.array([row.history for row in self._rows])
        for row, history in zip(self._rows, self.history, strict=True):
            row.history = history

    @property
    def received(self) -> int:
        return self._rows[0].received

    def seek(self, received: int, ended: bool = False) -> int:
        return max(row.seek(received, ended) for row in self._rows)

    def reset(self) -> None:
        for row in self._rows:
            row.reset()

    def push(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.array([row.push(part) for row, part in zip(self._rows, samples, strict=True)])

    def flush(self) -> NDArray[np.float32]:
        return np.array([row.flush() for row in self._rows])


def resampler_for(source_rate: int, target_rate: int, rows: int) -> Resampler | RowResampler | None:
    """What this many channels need, if anything. One channel is a plain array, and not a row."""
    if source_rate == target_rate:
        return None
    return Resampler(source_rate, target_rate) if rows == 1 else RowResampler(source_rate, target_rate, rows)


def resample(samples: NDArray[np.float32], source_rate: int, target_rate: int) -> NDArray[np.float32]:
    """A whole mono signal at another rate, exactly as a pipeline would resample it."""
    samples = np.ascontiguousarray(samples, np.float32)
    if source_rate == target_rate:
        return samples
    resampler = Resampler(source_rate, target_rate)
    return np.concatenate([resampler.push(samples), resampler.flush()])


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
