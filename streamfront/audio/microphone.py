"""Live audio from a microphone, through PortAudio. PortAudio is loaded only when one is asked for."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import queue
import time
from collections import deque
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import AudioFormat
from streamfront.audio.resample import Resampler
from streamfront.errors import ConfigError, StreamfrontError

_BLOCKS_PER_S = 100
_PATIENCE_S = 4.0  # a Bluetooth headset can take seconds to give its first block
_POLL_S = 0.1
_LONGEST_SILENCE_S = 60  # a longer gap comes as several chunks, to bound memory


class MicrophoneError(StreamfrontError, OSError):
    """There is no usable microphone, or it has stopped. The message gives the remedy."""


@dataclass(frozen=True)
class Device:
    """Something to record from. `sample_rate` is the rate that it prefers."""

    index: int
    name: str
    host: str
    channels: int
    sample_rate: int
    default: bool


class Microphone:
    """Chunks of mono float32 audio at `sample_rate`, with `for` or `async for`.

        with Microphone() as microphone:
            for chunk in microphone:
                frames = pipe.push(chunk)

    Recording begins at the first read. Each chunk is all that has arrived since the last one,
    usually 10 ms. Audio that was lost comes as silence of the same length, so times stay right.

    Args:
        device: An index or part of a name from `input_devices()`. By default, the system's choice.
        sample_rate: The rate to give, in Hz. A device that refuses it is resampled from its own.
        buffer_s: How much audio waits for a slow reader. Beyond that, the oldest is lost.
    """

    def __init__(self, device: int | str | None = None, *, sample_rate: int = 16_000, buffer_s: float = 10.0) -> None:
        self.sample_rate = AudioFormat(sample_rate=sample_rate).sample_rate
        if not 0.02 <= buffer_s <= 3600:
            raise ConfigError(f"buffer_s is {buffer_s}: it must be from 0.02 to 3600")
        self.device = _choose(device, input_devices())
        self._blocks: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=round(buffer_s * _BLOCKS_PER_S))
        self._next: tuple[int, NDArray[np.float32]] | None = None  # a block that a long gap holds up
        # No lock: Ctrl-C can leave one held, and then the callback, and with it `close`, would wait for ever.
        self._bell: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._recorded = self._given = self._lost = 0  # in the device's samples
        self._due: float | None = None
        self._started = self._finished = self._closed = False
        self._stream, self.device_rate = self._open()
        self._resampler = None if self.device_rate == sample_rate else Resampler(self.device_rate, self.sample_rate)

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
        await asyncio.to_thread(self.close)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> NDArray[np.float32]:
        if not self._wait():
            raise StopIteration
        return self._take()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> NDArray[np.float32]:
        # The thread only waits, so cancelling a read loses no audio.
        if not await asyncio.to_thread(self._wait):
            raise StopAsyncIteration
        return self._take()

    def _open(self) -> tuple[Any, int]:
        portaudio, device = _portaudio(), self.device
        rates = dict.fromkeys([self.sample_rate, device.sample_rate])
        for rate, channels in itertools.product(rates, dict.fromkeys([1, device.channels])):
            try:
                return portaudio.InputStream(
                    device=device.index,
                    samplerate=rate,
                    channels=channels,
                    dtype="float32",
                    blocksize=rate // _BLOCKS_PER_S,
                    callback=self._queue,
                    finished_callback=self._finish,
                ), rate
            except portaudio.PortAudioError as error:
                refusal = error
        raise self._unusable(refusal)

    def _unusable(self, cause: Exception) -> MicrophoneError:
        return MicrophoneError(
            f"cannot record from {self.device.name!r} ({cause.args[0]}); close any program that holds it, "
            "allow this one to use the microphone, or choose another from `streamfront devices`"
        )

    def _queue(self, block: NDArray[np.float32], length: int, clock: Any, status: Any) -> None:
        """PortAudio's callback: stamp the block with its place in the stream, and queue it."""
        now = clock.inputBufferAdcTime or time.monotonic()  # some hosts keep no clock
        if status.input_overflow and self._due is not None:
            self._recorded += max(round((now - self._due) * self.device_rate), 0)
        self._due = now + length / self.device_rate
        self._blocks.append((self._recorded, block[:, 0].copy()))
        self._recorded += length
        self._ring()

    def _finish(self) -> None:
        self._finished = True
        self._ring()

    def _ring(self) -> None:
        if self._bell.empty():
            self._bell.put(None)

    def _wait(self) -> bool:
        """Block until there is audio, or give false once closed."""
        if not (self._started or self._closed):
            self._started = True
            try:
                self._stream.start()
            except _portaudio().PortAudioError as error:
                raise self._unusable(error) from None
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
            "or choose another from `streamfront devices`"
        )

    def _take(self) -> NDArray[np.float32]:
        """The queued audio, with silence in its gaps."""
        parts = [np.empty(0, np.float32)]
        while self._next or self._blocks:
            start, block = self._next = self._next or self._blocks.popleft()
            if gap := min(start - self._given, _LONGEST_SILENCE_S * self.device_rate):
                parts.append(np.zeros(gap, np.float32))
                self._given += gap
                self._lost += gap
            if self._given < start:
                break
            parts.append(block)
            self._given, self._next = start + len(block), None
        samples = np.concatenate(parts)
        return self._resampler.push(samples) if self._resampler else samples


def input_devices() -> list[Device]:
    """Everything that can be recorded from. It is an error if there is nothing."""
    portaudio = _portaudio()
    hosts, default = portaudio.query_hostapis(), portaudio.default.device[0]
    devices = [
        Device(
            index=found["index"],
            name=found["name"],
            host=hosts[found["hostapi"]]["name"],
            channels=found["max_input_channels"],
            sample_rate=round(found["default_samplerate"]),
            default=found["index"] == default,
        )
        for found in portaudio.query_devices()
        if found["max_input_channels"]
    ]
    if not devices:
        raise MicrophoneError(
            "there is no microphone; plug one in and start again "
            "(in a container or over SSH, pass the sound device through, or use a file)"
        )
    return devices


def _choose(wanted: int | str | None, devices: list[Device]) -> Device:
    if wanted is None:
        return next((device for device in devices if device.default), devices[0])
    key = str(wanted).strip().casefold()
    matches = [device for device in devices if key in (str(device.index), device.name.strip().casefold())]
    if not matches and not key.isdigit():
        matches = [device for device in devices if key in device.name.casefold()]
    if matches and len({device.host for device in matches}) == len(matches):  # Windows lists each under every host
        return matches[0]
    listed = ", ".join(f"{device.index} ({device.name})" for device in matches or devices)
    problem = "more than one microphone matches" if matches else "no microphone matches"
    raise MicrophoneError(f"{problem} {wanted!r}; choose from {listed}")


def _portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise MicrophoneError(
            "recording needs PortAudio; install it with `sudo apt install libportaudio2` (Debian, Ubuntu), "
            "`sudo dnf install portaudio` (Fedora) or `brew install portaudio` (macOS)"
        ) from None
    except Exception as error:  # sounddevice starts PortAudio as it is imported
        raise MicrophoneError(f"PortAudio did not start ({error}); check that the sound server is running") from None
    return sounddevice
