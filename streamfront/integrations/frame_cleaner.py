"""The cleaner as frameworks want it: a frame of 16-bit audio in, and one of the same size out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import Decoder
from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.reference.pairing import LivePairing
from streamfront.cleaner import Cleaner
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.errors import ConfigError
from streamfront.integrations.playout import Playout

_KNEE = 0.9
# A playout comes by the clock, with no jitter, so these allow only for the microphone's.
_PATIENCE_MS, _TOLERANCE_MS = 30, 10


class Echo(NamedTuple):
    """What is being played, and how it comes back."""

    playout: Playout
    stereo: bool
    max_delay_ms: float | None

    @classmethod
    def of(cls, echo: bool, stereo: bool, max_delay_ms: float | None) -> "Echo | None":
        if not echo and (stereo or max_delay_ms is not None):
            raise ConfigError("stereo and max_echo_delay_ms are for the echo canceller, and so need echo=True")
        AudioFormat(max_echo_delay_ms=max_delay_ms, **picked_channels(1))
        return cls(Playout(), stereo, max_delay_ms) if echo else None


class FrameCleaner:
    """The output lags by the cleaner's latency throughout, and so begins with silence. Its channels are all alike."""

    def __init__(self, config: Config, sample_rate: int, channels: int, echo: Echo | None = None) -> None:
        self._cleaner = (
            _EchoCleaner(config, sample_rate, channels, echo)
            if echo
            else Cleaner(config, sample_rate=sample_rate, channels=channels)
        )
        self._channels = channels
        self._cleaned = bytearray(2 * channels * math.ceil(self._cleaner.latency_ms * sample_rate / 1000))

    def clean(self, frame: bytes) -> bytes:
        self._cleaned += _to_int16(self._cleaner.push(frame)).repeat(self._channels).tobytes()
        cleaned = bytes(self._cleaned[: len(frame)])
        del self._cleaned[: len(frame)]
        return cleaned


class _EchoCleaner:
    def __init__(self, config: Config, sample_rate: int, channels: int, echo: Echo) -> None:
        options = {"max_echo_delay_ms": echo.max_delay_ms, **picked_channels(1 + echo.stereo)}
        self._cleaner = Cleaner(config, sample_rate=sample_rate, **options)
        self.latency_ms = self._cleaner.latency_ms + _PATIENCE_MS
        self._decoder = Decoder(AudioFormat(channels=channels))
        self._pairing = LivePairing(sample_rate, _PATIENCE_MS, _TOLERANCE_MS, echo.stereo)
        self._playout, self._has_begun = echo.playout, False

    def push(self, frame: bytes) -> NDArray[np.float32]:
        microphone, pieces = self._decoder.decode(frame), self._playout.take()
        if self._has_begun:  # the bot may well speak before the first frame comes
            for piece, rate in pieces:
                self._pairing.played(piece, rate)
        self._has_begun = True
        return self._cleaner.push(self._pairing.push(microphone))


def _to_int16(samples: NDArray[np.float32]) -> NDArray[np.int16]:
    """Cleaning can raise a peak past full scale, so the loudest samples are bent to stay within it.

    `audio.limiter` would be smoother, but its look-ahead would add to a conversation's delay.
    """
    over = np.maximum(np.abs(samples) - _KNEE, 0)
    bent = samples - np.sign(samples) * (over - (1 - _KNEE) * np.tanh(over / (1 - _KNEE)))
    return np.rint(32768 * bent).clip(-32768, 32767).astype("<i2")
