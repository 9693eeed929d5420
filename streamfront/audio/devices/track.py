"""One of the things that a loudspeaker plays at once: its replies, or the music under them."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.feed import Feed, Playable, is_whole
from streamfront.audio.misread import refuse_a_file
from streamfront.audio.pcm import first_bytes
from streamfront.audio.replies import Replies
from streamfront.errors import ConfigError

LIMIT_S = 600

_RAMP_S = 0.03  # from silence to full volume


class _Queue:
    """What is to be played, up to the next `stop`. One thread adds, and the callback takes, with no lock between."""

    def __init__(self, nothing: NDArray[np.float32]) -> None:
        self.added = self.taken = self._fed = 0
        self.idle: float = np.inf
        """The samples of silence since the last that was taken."""
        self._items: deque[tuple[NDArray[np.float32], NDArray[np.float32]] | Feed] = deque()
        self._piece = self._ending = self._nothing = nothing
        self.feeds: list[Feed] = []

    @property
    def waiting(self) -> int:
        """How many of the samples that were added are left. A feed counts its own."""
        return max(self.added + self._fed - self.taken, 0)

    def add(self, piece: NDArray[np.float32], ending: NDArray[np.float32]) -> None:
        """`ending` is played after the piece, unless another has come by then."""
        self._items.append((piece, ending))
        self.added += len(piece)

    def add_feed(self, feed: Feed) -> None:
        self._items.append(feed)
        self.feeds = [*(one for one in self.feeds if not one.is_exhausted), feed]

    def take(self, length: int) -> NDArray[np.float32]:
        block, filled = np.zeros((length, *self._piece.shape[1:]), np.float32), 0
        while filled < length and (len(self._piece) or self._refill(length - filled)):
            part, self._piece = self._piece[: length - filled], self._piece[length - filled :]
            block[filled : filled + len(part)] = part
            filled += len(part)
        ending, self._ending = self._ending[: length - filled], self._ending[length - filled :]
        block[filled : filled + len(ending)] = ending
        self.idle = 0 if filled else self.idle + length
        self.taken += filled
        return block

    def _refill(self, most: int) -> bool:
        """False if there is nothing to play for now."""
        if not self._items:
            return False
        if not isinstance(item := self._items[0], Feed):
            self._piece, self._ending = item
        elif not item.is_exhausted:
            self._piece, self._ending = item.take(most), self._nothing
            self._fed += len(self._piece)
            return len(self._piece) > 0
        self._items.popleft()
        return True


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
        return self.remaining_s > 0 or not all(feed.is_exhausted for feed in self._queue.feeds)

    @property
    def remaining_s(self) -> float:
        """How much of what was given has yet to leave the loudspeaker, in seconds."""
        queue = self._queue
        waiting = queue.waiting + sum(feed.made - feed.taken for feed in queue.feeds)
        return (waiting + max(self._latency - queue.idle, 0)) / self._rate

    @property
    def volume(self) -> float:
        """A factor on the samples, from 0 to 1. A change takes at most 30 ms."""
        return self._volume

    @volume.setter
    def volume(self, volume: float) -> None:
        self._volume = checked_volume(volume)

    def play(self, audio: Playable, *, sample_rate: int | None = None) -> None:
        """Queue audio after whatever is playing, and return at once. It takes what `Duplex.play` takes."""
        self._prepare()
        with self._lock:
            queue, rate = self._queue, self._default_rate if sample_rate is None else sample_rate
            if not queue.waiting and queue.idle:
                self._replies.end()  # its ending has been played
            if is_whole(audio):
                self._add(audio, rate)
            else:
                converter = Replies(self._rate, math.inf, self._replies.stereo)
                converter.convert(b"", rate, "s16le", 0)  # a bad rate is refused now
                (feed := Feed(rate, converter, _log)).start(audio)
                queue.add(self._replies.end(), self._replies.nothing)
                queue.add_feed(feed)

    def _add(self, audio: Any, rate: int) -> None:
        refuse_a_file(first_bytes(audio))
        if len(piece := self._replies.convert(audio, rate, "s16le", self._queue.waiting)):
            self._queue.add(piece.clip(-1, 1, out=piece), self._replies.rest().clip(-1, 1))

    def pause(self) -> None:
        """Fade out, and keep the rest for `resume`."""
        self._paused = True

    def resume(self) -> None:
        """Fade in from where `pause` stopped."""
        self._paused = False

    def stop(self) -> None:
        """Fade out over 10 ms, and drop all that waits to be played. It ends a pause."""
        with self._lock:
            for feed in self._queue.feeds:
                feed.cancel()
            self._queue, self._replies.pending, self._paused = _Queue(self._replies.nothing), b"", False

    def _next_block(self, length: int) -> NDArray[np.float32]:
        """For the device's callback."""
        last, self._sounding = self._sounding, self._queue
        before, target = self._gain, 0.0 if self._paused else self._volume * self.ducking
        if last is not self._sounding and not last.idle:  # stopped in mid-word, where a plain cut would click
            self._gain = target
            return _faded(last.take(length), before * np.cos(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2)
        queue = self._sounding
        if not queue.taken or (queue.idle and not (queue.waiting or queue.feeds)):  # silence needs no ramp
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


def checked_volume(volume: float) -> float:
    if not (isinstance(volume, Real) and 0 <= volume <= 1):
        raise ConfigError(f"volume is {volume!r}: it must be from 0 to 1")
    return float(volume)


def _log(error: Exception) -> None:
    logging.getLogger("streamfront").error("a stream of audio has ended early: %s", error, exc_info=error)


def _faded(block: NDArray[np.float32], gains: NDArray[np.float32]) -> NDArray[np.float32]:
    return (block.T * gains).T
