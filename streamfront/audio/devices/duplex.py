"""A microphone and a loudspeaker together, so that the loudspeaker's echo can be cancelled."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.feed import Playable
from streamfront.audio.devices.microphone import Microphone
from streamfront.audio.devices.portaudio import BLOCKS_PER_S, MicrophoneError, choose, output_devices
from streamfront.audio.devices.stream import DeviceStream
from streamfront.audio.devices.track import LIMIT_S, Track
from streamfront.audio.reference.pairing import LivePairing
from streamfront.audio.replies import Replies
from streamfront.errors import StreamError

_PATIENCE_MS = 60  # how long the microphone waits for a loudspeaker that is late
_BUFFER_S = 0.08  # the callback needs the GIL, so it is given time to wait for it
_DEAD_BLOCKS = 4 * BLOCKS_PER_S


class Duplex(Microphone):
    """A `Microphone` that also plays. Its chunks have two columns: the microphone, and what was played.

        segmenter = Segmenter(channels=2, reference_channel=1)
        with Duplex() as room:
            room.play(reply, sample_rate=22_050)
            for chunk in room:
                heard = segmenter.push(chunk)

    Both devices start at the first `play` or read. They may differ in rate and in clock.

    Args:
        device: The microphone, as for `Microphone`.
        sample_rate: The rate of the chunks, in Hz.
        buffer_s: How much audio waits for a slow reader.
        output_device: The loudspeaker's index, or part of its name. By default, the system's choice.
        stereo: Play two channels. Chunks then have three columns, for `channels=3, reference_channel=(1, 2)`.
        channels: How many of the microphone's channels to record. What was played comes in the columns after them.
    """

    underruns = 0
    """How many times the loudspeaker has run dry because the machine was too busy."""

    def __init__(
        self,
        device: int | str | None = None,
        *,
        output_device: int | str | None = None,
        sample_rate: int = 16_000,
        buffer_s: float = 10.0,
        stereo: bool = False,
        channels: int = 1,
    ) -> None:
        super().__init__(device, sample_rate=sample_rate, buffer_s=buffer_s, channels=channels)
        # Each block bears the microphone's position when it was played, so a slow reader pairs them as a quick one.
        self._played: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=round((buffer_s + 1) * BLOCKS_PER_S))
        self._heard = self._unanswered = 0  # samples given, and blocks recorded since the last was played
        self._has_stopped = False
        Replies(16_000, LIMIT_S).convert(bytes(2), 8000, "s16le", 0)  # load the kernels, or a reply would wait for them
        options = {"latency": _BUFFER_S, "callback": self._fill, "finished_callback": self._end_playing}
        try:
            self.output_device = choose(output_device, output_devices(), "loudspeaker")
            rates = [self.output_device.sample_rate, self.sample_rate]
            self._speaker = DeviceStream("play on", self.output_device, rates, 1 + stereo, **options)
        except BaseException:
            super().close()
            raise
        self.output_rate, latency_s = self._speaker.rate, self._speaker.latency_s
        self._replies = Track(self.output_rate, latency_s, self.sample_rate, self._prepare, stereo)
        self.music = Track(self.output_rate, latency_s, self.sample_rate, self._prepare, stereo)
        """A second `Track`, which plays under the replies and is in the reference too."""
        # The echo comes at least the loudspeaker's buffer after the reference, which leaves that much room.
        self._pairing = LivePairing(self.sample_rate, _PATIENCE_MS, max(750 * latency_s, 20), stereo, self.channels)

    @property
    def playing(self) -> bool:
        """True from `play` until the last of it has left the loudspeaker, or until `stop`. A pause does not end it."""
        return self._replies.playing and not self._has_stopped

    @property
    def remaining_s(self) -> float:
        """How much of what `play` was given has yet to leave the loudspeaker, in seconds."""
        return 0 if self._has_stopped else self._replies.remaining_s

    @property
    def volume(self) -> float:
        """A factor on the replies, from 0 to 1. A change takes at most 30 ms, and the reference follows it."""
        return self._replies.volume

    @volume.setter
    def volume(self, volume: float) -> None:
        self._replies.volume = volume

    def play(self, reply: Playable, *, sample_rate: int | None = None) -> None:
        """Queue audio after whatever is playing, and return at once. Any thread may call it.

        Pieces of one reply join without a seam. Up to 600 s can wait. More, or bad audio, raises `AudioError` and
        changes nothing.

        Args:
            reply: An array of shape (n,) or (n, channels), or the bytes of 16-bit mono audio. It is mixed down,
                unless both it and the `Duplex` are stereo. An iterable or async iterable of such pieces may be endless,
                since it is read only 30 s ahead. If it fails, that is logged, and what follows it plays.
            sample_rate: The reply's own. By default, that of the chunks.
        """
        self._replies.play(reply, sample_rate=sample_rate)

    def pause(self) -> None:
        """Fade the reply out, and keep the rest for `resume`. Any thread may call it."""
        self._replies.pause()

    def resume(self) -> None:
        """Fade the reply in from where `pause` stopped it."""
        self._replies.resume()

    def stop(self) -> None:
        """Fade out over 10 ms, and drop all that waits to be played. Listening goes on. Any thread may call it."""
        self._replies.stop()

    def close(self) -> None:
        """Release both devices and end the iteration. Any thread may call it."""
        was_closed = self._closed
        super().close()
        if not was_closed:
            self._speaker.close()
            self._replies.stop()
            self.music.stop()

    def _prepare(self) -> None:
        if self._closed:
            raise StreamError("this Duplex is closed; open another")
        self._check_speaker()
        self._start_once()

    def _start(self) -> None:
        self._speaker.start()
        super()._start()

    def _check_speaker(self) -> None:
        if (self._has_stopped or self._unanswered > _DEAD_BLOCKS) and not self._closed:
            raise MicrophoneError(
                f"{self.output_device.name!r} has stopped playing; if it was unplugged, plug it in and start again"
            )

    def _queue(self, block: NDArray[np.float32], length: int, clock: Any, status: Any) -> None:
        self._unanswered += 1
        super()._queue(block, length, clock, status)

    def _fill(self, out: NDArray[np.float32], length: int, _clock: Any, status: Any) -> None:
        """The loudspeaker's callback. Nothing is played until the microphone has begun."""
        out.fill(0)
        if not self._recorded:
            return
        self.underruns += bool(status.output_underflow)
        block = (self._replies._next_block(length) + self.music._next_block(length)).clip(-1, 1)
        if block.ndim == 1:
            out[:] = block[:, None]
        elif out.shape[1] == 1:  # a mono device, and so the reference holds the mix too
            out[:] = block[:] = block.mean(axis=1, keepdims=True)
        else:
            out[:, :2] = block
        self._unanswered = 0
        self._played.append((self._recorded * self.sample_rate // self.device_rate, block))

    def _end_playing(self) -> None:
        self._has_stopped = True

    def _take(self) -> NDArray[np.float32]:
        self._check_speaker()
        microphone, first = super()._take(), self._heard
        end, pairs = first + len(microphone), []
        for _ in range(len(self._played)):
            position, block = self._played.popleft()
            if position > end:
                self._played.appendleft((position, block))
                break
            if position > self._heard:
                pairs.append(self._pairing.push(microphone[self._heard - first : position - first]))
                self._heard = position
            self._pairing.played(block, self.output_rate)
        pairs.append(self._pairing.push(microphone[self._heard - first :]))
        self._heard = end
        return np.concatenate(pairs)
