"""A pipeline fed from the wire: it counts input bytes, and knows how many are quick to analyse."""

from __future__ import annotations

import base64

import numpy as np
from numpy.typing import NDArray

from streamfront import AudioError, Frames
from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.protocol import Snapshot, WavData
from streamfront_server.preamble import WIDTHS, as_f32le
from streamfront_server.vetting import Vetted

# In the operations of `Plan.cost`, of which a core does several thousand million a second.
_INLINE_COST = 2e6  # less than the price of a trip to a thread and back, give or take
_SLICE_COST = 4e7
_JSON_COST = 500  # per value, all of it with the GIL held
_SLICE_VALUES = 1 << 14  # keeps each answer well under the 1 MiB that WebSocket libraries take


class Feed:
    def __init__(
        self, vetted: Vetted, max_magnitude: float, as_json: bool, input_bytes: int = 0, wav: WavData | None = None
    ) -> None:
        self.pipe = pipe = vetted.pipe
        self.input_bytes = input_bytes
        self._wav = wav
        self._partial = b""  # of a sample that must be seen whole here; a snapshot does not cover it
        audio = pipe.format
        is_float = audio.encoding == "f32le"
        self._magnitude = max_magnitude if is_float and max_magnitude < MAX_MAGNITUDE else None
        stored_bytes = WIDTHS[wav.stored_as] * audio.channels if wav and wav.stored_as else audio.sample_bytes
        self.bytes_per_s = stored_bytes * audio.sample_rate
        values_per_s = pipe.layout.width / pipe.layout.grid.hop_s
        cost = vetted.cost + as_json * _JSON_COST * values_per_s
        self.slice_bytes = max(int(self.bytes_per_s * min(_SLICE_COST / cost, _SLICE_VALUES / values_per_s)), 1)
        """The most input to analyse in one go."""
        self.inline_bytes = min(int(self.bytes_per_s * _INLINE_COST / cost), self.slice_bytes)
        """The most that is worth analysing on the event loop."""

    def push(self, data: bytes) -> Frames:
        samples = self._samples_in(data) if self._wav or self._magnitude else data
        frames = self.pipe.push(samples)
        self.input_bytes += len(data)
        return frames

    def snapshot(self) -> Snapshot:
        data = base64.b64encode(self.pipe.snapshot()).decode()
        return Snapshot(data=data, input_bytes=self.input_bytes - len(self._partial), wav=self._wav)

    def _samples_in(self, data: bytes) -> bytes:
        ends_at, stored_as = (self._wav.ends_at, self._wav.stored_as) if self._wav else (None, None)
        if ends_at is not None:
            data = data[: max(ends_at - self.input_bytes, 0)]
        if stored_as or self._magnitude:
            data = self._partial + data
            whole = len(data) - len(data) % (WIDTHS[stored_as] if stored_as else 4)
            data, self._partial = data[:whole], data[whole:]
        if stored_as:
            data = as_f32le(data, stored_as)
        if self._magnitude:
            check_magnitude(np.frombuffer(data, "<f4", len(data) // 4), self._magnitude)
        return data


def check_magnitude(samples: NDArray[np.float32], limit: float) -> None:
    if (peak := np.abs(samples).max(initial=0)) > limit:
        remedy = "if they are at int16 scale, divide by 32768"
        raise AudioError(f"float samples reach {peak:g}, and this server's max_magnitude is {limit:g}; {remedy}")
