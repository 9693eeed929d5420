"""The way from a microphone, through a cleaner, to an output device that has a clock of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import Cleaner, Microphone, MicrophoneError
from streamfront.audio.devices.drift_buffer import DriftBuffer
from streamfront.audio.devices.microphone import Loopback
from streamfront.audio.devices.portaudio import choose, output_devices
from streamfront.audio.devices.stream import DeviceStream
from streamfront.audio.reference.pairing import LivePairing
from streamfront.audio.resample import resampler_for
from streamfront.audio.writers.limiter import Limiter

_OUTPUT_BUFFER_S, _DEAD_S = 0.05, 4
_HEAD_START_S = 0.05  # the reference's, since a loopback may deliver it as late as the microphone delivers its echo
_PATIENCE_MS, _TOLERANCE_MS = 40, 20


class Output:
    """A device that plays whatever it is given, as soon as it can."""

    def __init__(self, device: int | str | None, sample_rate: int) -> None:
        self.device, self._unplayed = choose(device, output_devices(), "output device"), 0
        rates, options = [sample_rate, self.device.sample_rate], {"latency": _OUTPUT_BUFFER_S, "callback": self._fill}
        self._stream = DeviceStream("play on", self.device, rates, 1, **options)
        self.buffer = DriftBuffer(rate := self._stream.rate)
        self._resampler, self._limiter = resampler_for(sample_rate, rate, 1), Limiter(rate, 0.99)
        self._stream.start()

    def play(self, samples: NDArray[np.float32]) -> None:
        if self._unplayed > _DEAD_S * self._stream.rate:
            raise MicrophoneError(f"{self.device.name!r} has stopped playing; if it was unplugged, plug it in again")
        samples = self._limiter.push(self._resampler.push(samples) if self._resampler else samples)
        self._unplayed += len(samples)
        self.buffer.put(samples)

    def close(self) -> None:
        self._stream.close()

    def _fill(self, out: NDArray[np.float32], length: int, _clock: Any, _status: Any) -> None:
        out[:], self._unplayed = self.buffer.take(length)[:, None], 0


def cleaned(microphone: Microphone, loopback: Loopback | None, cleaner: Cleaner) -> Iterator[NDArray[np.float32]]:
    """The microphone's audio as it is cleaned, for as long as it records."""
    if loopback is None:
        yield from map(cleaner.push, microphone)
        return
    rate = microphone.sample_rate
    pairing = LivePairing(rate, _PATIENCE_MS, _TOLERANCE_MS, stereo=True, channels=microphone.channels)
    held = np.zeros((round(_HEAD_START_S * rate), microphone.channels), np.float32)
    loopback.arrived()
    for chunk in microphone:
        pairing.played(loopback.arrived(), rate)
        due, held = np.split(np.concatenate([held, chunk.reshape(len(chunk), -1)]), [len(chunk)])
        yield cleaner.push(pairing.push(due))
