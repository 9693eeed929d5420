"""The mix of a stream's microphones: their mean, less any channel that would spoil it.

Each block is judged once it is whole, and the verdicts apply from the next. So the mix adds no delay, and depends on no
chunk's length.
"""

import logging
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.channels import faults
from streamfront.audio.channels.faults import DoubleCube, judge, weight
from streamfront.native.compiler import entry_point, inline
from streamfront.native.kernel import DoubleRow, DoubleTable, Row, Table
from streamfront.native.lanes import FLUSH_DENORMALS, swap_float_mode

_RATE = 8000  # roughly: each sample that is judged is the mean of a whole number of the input's
_FADE = 4  # a change of weights takes this fraction of a block

_FAULTS = (
    "is in opposite polarity to the rest, and would cancel them; it is inverted in the mix",
    "holds static, hum or an offset that would drown the rest; it is left out of the mix unless somebody speaks on it",
    "is clipped; it is left out of the mix unless somebody else speaks on it",
)


def _log(text: str) -> None:
    logging.getLogger("streamfront").warning("warning: %s", text)


class Mixer:
    """Mixes the channels that have these numbers, and names each faulty one to `warn`, once."""

    def __init__(self, numbers: Sequence[int], sample_rate: int, warn: Callable[[str], None] = _log) -> None:
        self._numbers, self._warn = numbers, warn
        self._step, count = max(round(sample_rate / _RATE), 1), len(numbers)
        length = round(faults.BLOCK_S * sample_rate / self._step)
        self._filters, self._mix = faults.design_filters(sample_rate / self._step), _mix()
        self._signals = np.zeros((count + 1, faults.BANDS, length))
        self._received, self._faded = np.zeros(1), np.zeros((2, count))  # the verdicts that the mix fades from
        self._flags = np.zeros((len(faults.Channels._fields), count))
        self._levels = np.zeros((len(faults.Bands._fields), count, faults.BANDS))
        self._history = np.zeros((count, faults.BANDS, faults.HISTORY))
        self._found, self._told = np.zeros((len(_FAULTS), count)), np.zeros((len(_FAULTS), count), bool)
        self.state = {
            "mix/received": self._received,
            "mix/block": self._signals[:-1, 0],
            "mix/faded": self._faded,
            "mix/flags": self._flags,
            "mix/levels": self._levels,
            "mix/history": self._history,
        }
        """The arrays that a snapshot holds."""

    def mix(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        """One row from a contiguous row for each channel."""
        mix, received = np.empty(rows.shape[1], np.float32), int(self._received[0]) % (1 << 52)
        self._received[0] = received + len(mix)
        arrays = self._signals, self._filters, self._flags, self._levels, self._history, self._faded, self._found
        if self._mix(rows, mix, received, self._step, *arrays):
            for fault, channel in np.argwhere((self._found > 0) & ~self._told):
                self._warn(f"channel {self._numbers[channel]} {_FAULTS[fault]}")
            self._told = self._found > 0
        return mix


def plain_mix(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """The mean of the rows. It is summed row by row, so that its rounding never depends on their length."""
    return (sum(rows, np.zeros(rows.shape[1])) / len(rows)).astype(np.float32)


@entry_point
def _mix(
    rows: Table,
    mix: Row,
    received: int,
    step: int,
    signals: DoubleCube,
    filters: DoubleTable,
    flags: DoubleTable,
    levels: DoubleCube,
    history: DoubleCube,
    faded: DoubleTable,
    found: DoubleTable,
) -> int:
    """Gives the number of faults that are new to `found`."""
    size, done, news = step * signals.shape[2], 0, 0
    inverted, clipped, left_out = flags[0], flags[2], flags[3]
    while done < len(mix):
        block, at = divmod(received + done, size)
        end = min(done + size - at, len(mix))
        _gather(rows, done, end, signals, at, step)
        is_fading = False
        for c in range(len(rows)):
            is_fading |= faded[0, c] != inverted[c] or faded[1, c] != left_out[c]
        for i in range(done, end):
            mix[i] = _mean(rows, i, inverted, left_out)
        for i in range(done, min(end, done - at + size // _FADE) if is_fading else 0):
            old = _mean(rows, i, faded[0], faded[1])
            mix[i] = old + (mix[i] - old) * (at + i - done) / (size // _FADE)
        if at + end - done == size:
            for c in range(len(rows)):
                faded[0, c], faded[1, c] = inverted[c], left_out[c]
            mode = swap_float_mode(FLUSH_DENORMALS)
            judge(signals, filters, flags, levels, history, block)
            swap_float_mode(mode)
            for c in range(len(rows)):
                signals[c, 0, :] = 0
                fault = 0 if not left_out[c] else 2 if clipped[c] else 1
                if (inverted[c] or left_out[c]) and not found[fault, c]:
                    found[fault, c], news = 1, news + 1
        done = end
    return news


@inline
def _gather(rows: Table, first: int, end: int, signals: DoubleCube, at: int, step: int) -> None:
    """Add these samples to the block that is to be judged, from position `at` in it."""
    for c in range(len(rows)):
        place, phase = divmod(at, step)
        for i in range(first, end):
            signals[c, 0, place] += rows[c, i] * (1 / step)
            place, phase = (place + 1, 0) if phase + 1 == step else (place, phase + 1)


@inline
def _mean(rows: Table, i: int, inverted: DoubleRow, left_out: DoubleRow) -> float:
    total = used = 0.0
    for c in range(len(rows)):
        total += weight(inverted[c], left_out[c]) * rows[c, i]
        used += not left_out[c]
    return total / max(used, 1)
