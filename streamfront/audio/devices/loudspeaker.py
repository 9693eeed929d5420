"""The playing half of a `Duplex`."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.portaudio import MicrophoneError, choose, open_stream, output_devices, portaudio
from streamfront.audio.pcm import Chunk
from streamfront.audio.replies import NOTHING, Replies

LIMIT_S = 600

_BUFFER_S = 0.08  # the callback needs the GIL, so it is given time to wait for it


class _Queue:
    """What is to be played, up to the next `stop`. One thread adds, and the callback takes, with no lock between."""

    def __init__(self) -> None:
        self.added = self.taken = 0
        self.idle: float = np.inf
        """The samples of silence since the last that was taken."""
        self._pieces: deque[tuple[NDArray[np.float32], NDArray[np.float32]]] = deque()
        self._piece = self._ending = NOTHING

    def add(self, piece: NDArray[np.float32], ending: NDArray[np.float32]) -> None:
        """`ending` is played after the piece, unless another has come by then."""
        self._pieces.append((piece, ending))
        self.added += len(piece)

    def take(self, length: int) -> NDArray[np.float32]:
        block, filled = np.zeros(length, np.float32), 0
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


class Loudspeaker:
    """Plays what it is given, and silence between. The callback hands each block to `on_block`.

    Nothing is played, or handed on, until `ready` gives true.
    """

    def __init__(
        self,
        device: int | str | None,
        sample_rate: int,
        ready: Callable[[], bool],
        on_block: Callable[[NDArray[np.float32]], None],
    ) -> None:
        self.device = choose(device, output_devices(), "loudspeaker")
        self.underruns = 0
        self._ready, self._on_block = ready, on_block
        self._queue = self._sounding = _Queue()
        self.finished = False
        self._lock = threading.Lock()  # between callers; the callback never takes it
        Replies(16_000, LIMIT_S).convert(bytes(2), 8000, "s16le", 0)  # load the kernels, or a reply would wait for them
        library = portaudio()
        options = {"latency": _BUFFER_S, "callback": self._fill, "finished_callback": self._finish}
        try:
            rates = [self.device.sample_rate, sample_rate]
            self._stream, self.rate = open_stream(library.OutputStream, self.device, rates, **options)
        except library.PortAudioError as error:
            raise self._unusable(error) from None
        self.latency_s: float = self._stream.latency
        self._replies = Replies(self.rate, LIMIT_S)

    @property
    def playing(self) -> bool:
        queue = self._queue
        return not self.finished and (queue.taken < queue.added or queue.idle < self.latency_s * self.rate)

    def start(self) -> None:
        try:
            self._stream.start()
        except portaudio().PortAudioError as error:
            raise self._unusable(error) from None

    def play(self, reply: Chunk, sample_rate: int) -> None:
        with self._lock:
            queue = self._queue
            if queue.taken >= queue.added and queue.idle:
                self._replies.end()  # its ending has been played
            piece = self._replies.convert(reply, sample_rate, "s16le", queue.added - queue.taken)
            if len(piece):
                queue.add(piece.clip(-1, 1, out=piece), self._replies.rest().clip(-1, 1))

    def stop(self) -> None:
        with self._lock:
            self._queue, self._replies.pending = _Queue(), b""

    def close(self) -> None:
        self.finished = True
        self._stream.close()

    def _fill(self, out: NDArray[np.float32], length: int, _clock: Any, status: Any) -> None:
        """PortAudio's callback."""
        if not self._ready():
            out.fill(0)
            return
        self.underruns += bool(status.output_underflow)
        last, self._sounding = self._sounding, self._queue
        if last is self._sounding or last.idle:
            block = self._sounding.take(length)
        else:  # stopped in mid-word, where a plain cut would click
            block = last.take(length) * np.cos(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2
        out[:] = block[:, None]
        self._on_block(block)

    def _finish(self) -> None:
        self.finished = True

    def _unusable(self, cause: Exception) -> MicrophoneError:
        return MicrophoneError(
            f"cannot play on {self.device.name!r} ({cause.args[0]}); close any program that holds it, or choose another"
        )
