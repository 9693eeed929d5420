"""The cleaner as frameworks want it: a frame of 16-bit audio in, and one of the same size out."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.input import Stream
from streamfront.audio.reference.pairing import LivePairing
from streamfront.cleaner import Cleaner
from streamfront.core.config import Config
from streamfront.integrations.playout import Playout

_KNEE = 0.9
# A playout comes by the clock, with no jitter, so these allow only for the microphone's.
_PATIENCE_MS, _TOLERANCE_MS = 30, 10


class Reference:
    """Gives a stream with `echo=True` what a playout has played. Call `catch_up` before each push."""

    def __init__(self, stream: Stream, playout: Playout) -> None:
        stereo = stream._input.playback().replies.stereo
        self._pairing = LivePairing(stream.format.sample_rate, _PATIENCE_MS, _TOLERANCE_MS, stereo)
        self._pairing.microphone = stream._input.playback().microphone  # which may be of several channels
        stream._input.pairing, self._playout, self._has_begun = self._pairing, playout, False

    def catch_up(self) -> None:
        pieces = self._playout.take()
        if self._has_begun:  # the bot may well speak before the first frame comes
            for piece, rate in pieces:
                self._pairing.played(piece, rate)
        self._has_begun = True


class FrameCleaner:
    """The output lags by the cleaner's latency throughout, and so begins with silence. Its channels are all alike."""

    def __init__(
        self, config: Config, sample_rate: int, channels: int, playout: Playout | None = None, **audio: Any
    ) -> None:
        self._cleaner = Cleaner(config, sample_rate=sample_rate, channels=channels, echo=bool(playout), **audio)
        self._reference, self._channels = playout and Reference(self._cleaner, playout), channels
        self._cleaned = bytearray(2 * channels * math.ceil(self._cleaner.latency_ms * sample_rate / 1000))

    def clean(self, frame: bytes) -> bytes:
        if self._reference:
            self._reference.catch_up()
        self._cleaned += _to_int16(self._cleaner.push(frame)).repeat(self._channels).tobytes()
        cleaned = bytes(self._cleaned[: len(frame)])
        del self._cleaned[: len(frame)]
        return cleaned


def _to_int16(samples: NDArray[np.float32]) -> NDArray[np.int16]:
    """Cleaning can raise a peak past full scale, so the loudest samples are bent to stay within it.

    `audio.limiter` would be smoother, but its look-ahead would add to a conversation's delay.
    """
    over = np.maximum(np.abs(samples) - _KNEE, 0)
    bent = samples - np.sign(samples) * (over - (1 - _KNEE) * np.tanh(over / (1 - _KNEE)))
    return np.rint(32768 * bent).clip(-32768, 32767).astype("<i2")
