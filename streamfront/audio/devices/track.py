"""One of the things that a loudspeaker plays at once: its replies, or the music under them."""

import math
import threading
from collections import deque
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import Chunk
from streamfront.audio.replies import Replies
from streamfront.errors import ConfigError

LIMIT_S = 600

_RAMP_S = 0.03  # from silence to full volume


class _Queue:
    """What is to be played, up to the next `stop`. One thread adds, and the callback takes, with no lock between."""

    def __init__(self, nothing: NDArray[np.float32]) -> None:
        self.added = self.taken = 0
        self.idle: float = np.inf
        """The samples of silence since the last that was taken."""
        self._pieces: deque[tuple[NDArray[np.float32], NDArray[np.float32]]] = deque()
        self._piece = self._ending = nothing

    def add(self, piece: NDArray[np.float32], ending: NDArray[np.float32]) -> None:
        """`ending` is played after the piece, unless another has come by then."""
        self._pieces.append((piece, ending))
        self.added += len(piece)

    def take(self, length: int) -> NDArray[np.float32]:
        block, filled = np.zeros((length, *self._piece.shape[1:]), np.float32), 0
        while filled < length and (len(self._piece) or self._pieces):
            if not len(self._piece):
                self._piece, self._ending = self._pieces.popleft()
            part, self._piece = self._piece[: length - filled], self._piece[length - filled :]
            block[filled : filled + len(part)] = part
            filled += len(part)
        ending, self._ending = self._ending[: length - filled], self._ending[length - filled :]
        block[filled : filled + len(ending)] = ending
        self.idle = 0 if filled else self.idle + length
        self.taken += filled
        return block


class Track:
    """A queue of audio with a volume of its own. Any thread may use it, and no change makes a click.

    A `Duplex` has one for its replies, and one as `music`.
    """

    def __init__(
        self, rate: int, latency_s: float, default_rate: int, prepare: Callable[[], None], stereo: bool = False
    ) -> None:
        self._rate, self._latency, self._default_rate, self._prepare = rate, latency_s * rate, default_rate, prepare
        self.ducking = 1.0
        """A further factor on the samples. A `Conversation` sets its music's, and leaves `volume` to the program."""
        self._replies = Replies(rate, LIMIT_S, stereo)
        self._queue = self._sounding = _Queue(self._replies.nothing)
        self._lock = threading.Lock()  # between callers; the callback never takes it
        self._volume = self._gain = 1.0
        self._paused = False

    @property
    def playing(self) -> bool:
        """True from `play` until the last of it has left the loudspeaker, or until `stop`. A pause does not end it."""
        return self.remaining_s > 0

    @property
    def remaining_s(self) -> float:
        """How much of what was given has yet to leave the loudspeaker, in seconds."""
        queue = self._queue
        return (max(queue.added - queue.taken, 0) + max(self._latency - queue.idle, 0)) / self._rate

    @property
    def volume(self) -> float:
        """A factor on the samples, from 0 to 1. A change takes at most 30 ms."""
        return self._volume

    @volume.setter
    def volume(self, volume: float) -> None:
        if not (isinstance(volume, Real) and 0 <= volume <= 1):
            raise ConfigError(f"volume is {volume!r}: it must be from 0 to 1")
        self._volume = float(volume)

    def play(self, audio: Chunk, *, sample_rate: int | None = None) -> None:
        """Queue audio after whatever is playing, and return at once. It takes what `Duplex.play` takes."""
        self._prepare()
        with self._lock:
            queue, rate = self._queue, self._default_rate if sample_rate is None else sample_rate
            if queue.taken >= queue.added and queue.idle:
                self._replies.end()  # its ending has been played
            piece = self._replies.convert(audio, rate, "s16le", queue.added - queue.taken)
            if len(piece):
                queue.add(piece.clip(-1, 1, out=piece), self._replies.rest().clip(-1, 1))

    def pause(self) -> None:
        """Fade out, and keep the rest for `resume`."""
        self._paused = True

    def resume(self) -> None:
        """Fade in from where `pause` stopped."""
        self._paused = False

    def stop(self) -> None:
        """Fade out over 10 ms, and drop all that waits to be played. It ends a pause."""
        with self._lock:
            self._queue, self._replies.pending, self._paused = _Queue(self._replies.nothing), b"", False

    def _next_block(self, length: int) -> NDArray[np.float32]:
        """For the device's callback."""
        last, self._sounding = self._sounding, self._queue
        before, target = self._gain, 0.0 if self._paused else self._volume * self.ducking
        if last is not self._sounding and not last.idle:  # stopped in mid-word, where a plain cut would click
            self._gain = target
            return _faded(last.take(length), before * np.cos(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2)
        queue = self._sounding
        if not queue.taken or (queue.idle and queue.taken >= queue.added):  # in silence, there is no need to ramp
            before = self._gain = target
        if self._paused and not before:
            queue.idle += length
            return np.zeros((length, *self._replies.nothing.shape[1:]), np.float32)
        most = length / self._rate / _RAMP_S
        self._gain = target if abs(target - before) <= most else before + math.copysign(most, target - before)
        block = queue.take(length)
        if before == self._gain == 1:
            return block
        return _faded(block, np.linspace(before, self._gain, length, dtype=np.float32))


def _faded(block: NDArray[np.float32], gains: NDArray[np.float32]) -> NDArray[np.float32]:
    return (block.T * gains).T
