"""Frameworks hand audio over ahead of time, and take some of it back. This follows what is really being played."""

import sys
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

Piece = tuple[NDArray[np.int16], int]
"""Samples of shape (n, channels), and their rate."""

monotonic = time.perf_counter if sys.platform == "win32" else time.monotonic  # whose steps there are 16 ms

_JOIN_S = 0.03  # audio that is no later than this is taken to have caught the output's buffer
_KEPT_S = 1.0  # of what was played, for a microphone that is held up


class Playout:
    """A loudspeaker that runs by the clock. It plays what it is given, in order, and silence between."""

    def __init__(self) -> None:
        self._waiting: deque[Piece] = deque()
        self._played: deque[tuple[float, Piece]] = deque()  # each with the time at which it ended
        self._until = monotonic()
        self._rate = 16_000  # silence has the last audio's, which keeps the reference's resampler going

    @property
    def waiting_s(self) -> float:
        """How much is still to be played."""
        self._advance(monotonic())
        return sum(len(samples) / rate for samples, rate in self._waiting)

    @property
    def is_audible(self) -> bool:
        """Whether it is playing, or has played in the last second what nobody has taken."""
        return bool(self.waiting_s) or any(samples.any() for _, (samples, _) in self._played)

    def add(self, pcm: bytes | memoryview, rate: int, channels: int) -> None:
        now = monotonic()
        self._advance(now - _JOIN_S)
        if not self._waiting:
            self._advance(now)
        if len(samples := np.frombuffer(bytes(pcm), "<i2").reshape(-1, channels)):
            self._waiting.append((samples, rate))

    def cut(self, after_s: float = 0.0) -> None:
        """Drop all that would be played later than this from now."""
        self._advance(monotonic())
        waiting, self._waiting = self._waiting, deque()
        for samples, rate in waiting:
            if (length := min(len(samples), round(after_s * rate))) <= 0:
                break
            self._waiting.append((samples[:length], rate))
            after_s -= length / rate

    def take(self) -> list[Piece]:
        """What has been played since the last call."""
        self._advance(monotonic())
        played, self._played = self._played, deque()
        return [piece for _, piece in played]

    def _advance(self, now: float) -> None:
        while self._waiting:
            samples, self._rate = self._waiting.popleft()
            due = self._due(now)
            self._play(samples[:due])
            if due < len(samples):
                self._waiting.appendleft((samples[due:], self._rate))
                break
        else:
            self._until = max(self._until, now - _KEPT_S)
            self._play(np.zeros((self._due(now), 1), np.int16))
        while self._played and self._played[0][0] < now - _KEPT_S:
            self._played.popleft()

    def _due(self, now: float) -> int:
        return max(round((now - self._until) * self._rate), 0)

    def _play(self, samples: NDArray[np.int16]) -> None:
        if len(samples):
            self._until += len(samples) / self._rate
            self._played.append((self._until, (samples, self._rate)))
