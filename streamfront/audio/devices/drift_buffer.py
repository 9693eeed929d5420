"""An asynchronous sample rate converter: a queue between two sound devices whose clocks differ."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

_Samples = NDArray[np.float32]

_REACH, _PHASES = 16, 512
_DISTANCES = np.arange(1 - _REACH, _REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
_SINCS = (np.sinc(_DISTANCES) * np.i0(7 * np.sqrt(1 - (_DISTANCES / _REACH) ** 2)) / np.i0(7)).astype(np.float32)

_LEAST_MARGIN_S, _MOST_MARGIN_S = 0.03, 0.2
_MARGIN_RISE_S, _MARGIN_FALL_S = 0.02, 1e-4  # after running dry, and after each window in which it has not
_WINDOW_S, _SETTLING_S, _MAX_RATE_OFFSET = 2.0, 8.0, 0.005
_BACKLOG_S = 0.2
_FADE_S = 0.005


class DriftBuffer:
    """One thread puts, and a device's callback takes. It reads a little faster or slower, to keep its margin.

    So the delay stays the same for hours, and no sample is dropped or repeated. If the input stalls all the same, the
    output fades out and in, and the backlog is skipped.
    """

    def __init__(self, rate: int) -> None:
        self.gaps = 0
        """How many times it has run dry or skipped."""
        self._rate, self._margin_s, self._speed = rate, _LEAST_MARGIN_S, 1.0
        self._arrived: deque[_Samples] = deque()
        self._held, self._position = np.zeros(_REACH, np.float32), float(_REACH)
        self._is_filling, self._lowest_s, self._taken = True, np.inf, 0
        self._fade = np.sin(np.linspace(0, np.pi / 2, round(_FADE_S * rate), dtype=np.float32)) ** 2

    @property
    def delay_s(self) -> float:
        """How much audio waits, as of the last `take`."""
        return (len(self._held) - self._position) / self._rate

    def put(self, samples: _Samples) -> None:
        self._arrived.append(samples)

    def take(self, length: int) -> _Samples:
        """The next block, which is no shorter than a fade."""
        self._held = np.concatenate([self._held, *(self._arrived.popleft() for _ in range(len(self._arrived)))])
        spare_s = self.delay_s - (length * self._speed + _REACH) / self._rate
        if self._is_filling:
            if spare_s < self._margin_s:
                return np.zeros(length, np.float32)
            self._position += (spare_s - self._margin_s) * self._rate
            self._is_filling, self._lowest_s, self._taken = False, np.inf, 0
            block = self._read(length)
            block[: len(self._fade)] *= self._fade
            return block
        self._lowest_s, self._taken = min(self._lowest_s, spare_s), self._taken + length
        if spare_s < 2 * _FADE_S:  # so that the next block, too, could fade out
            self._margin_s = min(self._margin_s + _MARGIN_RISE_S, _MOST_MARGIN_S)
            return self._break_off(length)
        if self._taken >= _WINDOW_S * self._rate:
            excess_s, self._lowest_s, self._taken = self._lowest_s - self._margin_s, np.inf, 0
            if excess_s > _BACKLOG_S:
                return self._break_off(length)
            self._speed = 1 + min(max(excess_s / _SETTLING_S, -_MAX_RATE_OFFSET), _MAX_RATE_OFFSET)
            self._margin_s = max(self._margin_s - _MARGIN_FALL_S, _LEAST_MARGIN_S)
        return self._read(length)

    def _break_off(self, length: int) -> _Samples:
        self._is_filling, self.gaps = True, self.gaps + 1
        return np.pad(self._read(len(self._fade)) * self._fade[::-1], (0, length - len(self._fade)))

    def _read(self, length: int) -> _Samples:
        """By windowed-sinc interpolation."""
        places = self._position + self._speed * np.arange(length + 1)
        whole = places.astype(int)
        taps = _SINCS[np.rint((places - whole)[:-1] * _PHASES).astype(int)]
        windows = np.lib.stride_tricks.sliding_window_view(self._held, 2 * _REACH)[whole[:-1] + 1 - _REACH]
        self._held, self._position = self._held[whole[-1] - _REACH :], places[-1] - whole[-1] + _REACH
        return np.asarray(np.einsum("ij,ij->i", windows, taps))
