"""Live audio from a microphone, through PortAudio. PortAudio is loaded only when one is asked for."""

import contextlib
import queue
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.portaudio import BLOCKS_PER_S, MicrophoneError, choose, input_devices
from streamfront.audio.devices.stream import DeviceStream
from streamfront.audio.resample import resampler_for
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import ConfigError

_PATIENCE_S = 4.0  # a Bluetooth headset can take seconds to give its first block
_POLL_S = 0.1
_DRIVER_S = 0.5  # the most by which a callback may lag the recording of its block
_LONGEST_SILENCE_S = 60  # a longer gap comes as several chunks, to bound memory


class Microphone:
    """Chunks of float32 audio at `sample_rate`, with `for` or `async for`.

        with Microphone() as microphone:
            for chunk in microphone:
                frames = pipe.push(chunk)

    Recording begins at the first read. Each chunk is all that has arrived since the last one,
    usually 10 ms. Audio that was lost comes as silence of the same length, so times stay right.

    Args:
        device: An index or part of a name from `input_devices()`. By default, the system's choice.
        sample_rate: The rate to give, in Hz. A device that refuses it is resampled from its own.
        buffer_s: How much audio waits for a slow reader. Beyond that, the oldest is lost.
        channels: How many of the device's channels to record. With several, chunks have the shape `(n, channels)`.
    """

    _fills_channels = False

    def __init__(
        self, device: int | str | None = None, *, sample_rate: int = 16_000, buffer_s: float = 10.0, channels: int = 1
    ) -> None:
        audio = AudioFormat(sample_rate=sample_rate, channels=channels)
        self.sample_rate, self.channels = audio.sample_rate, audio.channels
        self._shape = (self.channels,) if self.channels > 1 else ()
        if not 0.02 <= buffer_s <= 3600:
            raise ConfigError(f"buffer_s is {buffer_s}: it must be from 0.02 to 3600")
        self.device = choose(device, input_devices())
        if self.device.channels < self.channels and not self._fills_channels:
            raise MicrophoneError(
                f"channels is {self.channels}, but {self.device.name!r} records only {self.device.channels}; "
                "`streamfront devices` lists each device's channels"
            )
        self._blocks: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=round(buffer_s * BLOCKS_PER_S))
        self._next: tuple[int, NDArray[np.float32]] | None = None  # a block that a long gap holds up
        # No lock: Ctrl-C can leave one held, and then the callback, and with it `close`, would wait for ever.
        self._bell: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._recorded = self._given = self._lost = 0  # in the device's samples
        self._due: tuple[float, float] | None = None  # by the host's clock, and by ours
        self._first_use = iter([True])
        self._finished = self._closed = False
        rates, columns = [self.sample_rate, self.device.sample_rate], self.channels
        self._stream = DeviceStream(
            "record from", self.device, rates, columns, callback=self._queue, finished_callback=self._finish
        )
        self.device_rate = self._stream.rate
        self._resampler = resampler_for(self.device_rate, self.sample_rate, columns)

    @property
    def lost_samples(self) -> int:
        """How many of the samples given so far were silence in place of lost audio."""
        return self._lost * self.sample_rate // self.device_rate

    def close(self) -> None:
        """Release the device and end the iteration. Any thread may call it."""
        was_closed, self._closed = self._closed, True
        self._ring()
        if not was_closed:
            self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await _in_thread(self.close)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> NDArray[np.float32]:
        while self._wait():
            if len(chunk := self._take()):
                return chunk
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> NDArray[np.float32]:
        # The thread only waits, so cancelling a read loses no audio.
        while await _in_thread(self._wait):
            if len(chunk := self._take()):
                return chunk
        raise StopAsyncIteration

    def _start(self) -> None:
        self._stream.start()

    def _start_once(self) -> None:
        if next(self._first_use, False) and not self._closed:  # one step, so two threads cannot both be first
            self._start()

    def _queue(self, block: NDArray[np.float32], length: int, clock: Any, status: Any) -> None:
        """PortAudio's callback: stamp the block with its place in the stream, and queue it."""
        stamp, now = clock.inputBufferAdcTime, time.perf_counter()
        if status.input_overflow and self._due is not None:
            stamped_s, passed_s = stamp - self._due[0], now - self._due[1]
            # Some hosts keep no clock, and MME mixes two.
            is_credible = stamp and 0 <= stamped_s <= passed_s + _DRIVER_S
            self._recorded += max(round((stamped_s if is_credible else passed_s) * self.device_rate), 0)
        self._due = stamp + length / self.device_rate, now + length / self.device_rate
        self._blocks.append((self._recorded, self._picked(block)))
        self._recorded += length
        self._ring()

    def _picked(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        return block[:, : self.channels].reshape(-1, *self._shape).copy()

    def _finish(self) -> None:
        self._finished = True
        self._ring()

    def _ring(self) -> None:
        if self._bell.empty():
            self._bell.put(None)

    def _wait(self) -> bool:
        """Block until there is audio, or give false once closed."""
        self._start_once()
        # Short waits, counted, so that time spent suspended is not blamed on the device.
        for _ in range(round(_PATIENCE_S / _POLL_S)):
            if self._next or self._blocks or self._finished or self._closed:
                break
            with contextlib.suppress(queue.Empty):
                self._bell.get(timeout=_POLL_S)
        if self._next or self._blocks or self._closed:
            return not self._closed
        raise MicrophoneError(
            f"{self.device.name!r} has stopped giving audio; if it was unplugged, plug it in and start again, "
            "or restart the sound server, or choose another from `streamfront devices`"
        )

    def _take(self) -> NDArray[np.float32]:
        """The queued audio, with silence in its gaps."""
        parts = [np.empty((0, *self._shape), np.float32)]
        while self._next or self._blocks:
            start, block = self._next = self._next or self._blocks.popleft()
            if gap := min(start - self._given, _LONGEST_SILENCE_S * self.device_rate):
                parts.append(np.zeros((gap, *self._shape), np.float32))
                self._given += gap
                self._lost += gap
            if self._given < start:
                break
            parts.append(block)
            self._given, self._next = start + len(block), None
        samples = np.concatenate(parts)
        return self._resampler.push(samples.T).T if self._resampler else samples


class Loopback(Microphone):
    """A device that records what a loudspeaker plays, in stereo. It is read beside a microphone, and never waits."""

    _fills_channels = True

    def __init__(self, device: int | str | None, *, sample_rate: int, buffer_s: float) -> None:
        super().__init__(device, sample_rate=sample_rate, buffer_s=buffer_s, channels=2)

    def arrived(self) -> NDArray[np.float32]:
        """All that has come since the last call, as `(n, 2)`."""
        self._start_once()
        if self._finished and not self._closed:
            raise MicrophoneError(f"{self.device.name!r} has stopped giving the loudspeaker's audio; start again")
        return self._take()

    def _picked(self, block: NDArray[np.float32]) -> NDArray[np.float32]:
        return block[:, [0, min(block.shape[1] - 1, 1)]]


async def _in_thread(work: Callable[[], Any]) -> Any:
    import asyncio  # here, since it would add a twentieth to every program's start

    return await asyncio.to_thread(work)
