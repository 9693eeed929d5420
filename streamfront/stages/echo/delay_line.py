"""A fractional delay line, by windowed-sinc interpolation. It makes the reference as late as its echo."""

import numpy as np
from numpy.typing import NDArray

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import LANES, WIDE, load, load_wide, splat_wide, store

_REACH, _PHASES = 16, 64
_SPARE = 2  # blocks beyond the longest delay


def line_length(stride: int, lags: int) -> int:
    """The samples of a ring buffer and of a copy of its start, so that no read has to wrap around."""
    return (lags + _SPARE + 1) * stride + 2 * _REACH + WIDE


@inline
def _blocks_in(line: Row, stride: int) -> int:
    return (len(line) - 2 * _REACH - WIDE) // stride - 1


def sinc_table() -> NDArray[np.float64]:
    """The taps that delay by each fraction of a sample, from none to a whole one."""
    distance = np.arange(-_REACH, _REACH) + np.arange(_PHASES + 1)[:, None] / _PHASES
    return np.asarray(np.sinc(distance) * np.i0(5 * np.sqrt(1 - (distance / _REACH) ** 2)) / np.i0(5))


@subroutine
def write_line(line: Row, number: int, block: Row) -> None:
    """Write block `number` of the reference."""
    blocks = _blocks_in(line, len(block))
    for start in range(number % blocks * len(block), len(line), blocks * len(block)):
        target = line[start:]
        for i in range(min(len(block), len(target))):
            target[i] = block[i]


@subroutine
def read_line(line: Row, number: int, delay: float, sincs: Table, taps: Row, block: Row) -> None:
    """Block `number`, as it would be after a delay of this many samples."""
    stride, blocks = len(block), _blocks_in(line, len(block))
    delay = min(delay, (blocks - _SPARE) * stride) if delay > _REACH else _REACH
    whole = int(delay)
    phase = int((delay - whole) * _PHASES)
    beyond = (delay - whole) * _PHASES - phase
    for i in range(0, 2 * _REACH, LANES):
        store(taps, i, load(sincs, (phase, i)) * (1 - beyond) + load(sincs, (phase + 1, i)) * beyond)
    source = line[(number * stride - whole - _REACH) % (blocks * stride) :]
    for i in range(0, stride, WIDE):
        even = odd = splat_wide(0.0)
        for tap in range(0, 2 * _REACH, 2):
            even += load_wide(source, i + tap) * taps[tap]
            odd += load_wide(source, i + tap + 1) * taps[tap + 1]
        store(block, i, even + odd)
