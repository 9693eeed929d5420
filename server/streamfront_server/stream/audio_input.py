"""A pipeline or a listener, fed from the wire: it counts input bytes, and knows how many are quick to analyse."""

import base64
import threading
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamfront import AudioError
from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.protocol import Snapshot, WavData
from streamfront_server.runtime.limits import Checked
from streamfront_server.stream.wav_files import WavFiles

# In the operations of `Plan.cost`, of which a core does some 2e10 a second.
_INLINE_COST = 2e7  # a connection's turn on the event loop
_SLICE_COST = 1e8
_INLINE_WAV_BYTES = 1 << 13  # a message could hold nothing but headers, which are read in Python
_TEXT_COST = 2000  # per value, all of it with the GIL held
_SLICE_VALUES = 1 << 14  # keeps each answer well under the 1 MiB that WebSocket libraries take

R = TypeVar("R")


class AudioInput(Generic[R]):
    """What analyses a stream, with the count of the bytes that it has had and their WAV headers, if any."""

    def __init__(
        self, checked: Checked[R], max_magnitude: float, as_text: bool, input_bytes: int = 0, wav: WavData | None = None
    ) -> None:
        self.checked, self.pipe, self.format = checked, checked.pipe, (audio := checked.pipe.format)
        self.cost = _cost(checked, as_text)
        self.input_bytes = input_bytes
        self._files = WavFiles(self.format, wav, input_bytes) if wav else None
        self._magnitude = max_magnitude if audio.encoding == "f32le" and max_magnitude < MAX_MAGNITUDE else None
        self.bytes_per_s = (self._files.instant_bytes if self._files else audio.sample_bytes) * audio.sample_rate
        self.slice_bytes = max(int(self.bytes_per_s * slice_s(checked, as_text)), 1)
        """The most input to analyse in one go."""
        self.inline_bytes = min(int(self.bytes_per_s * _INLINE_COST / self.cost), self.slice_bytes)
        """The most that is worth analysing on the event loop."""
        if wav:
            self.inline_bytes = min(self.inline_bytes, _INLINE_WAV_BYTES)
        self._lock = threading.Lock()  # a flush can follow a push whose caller has given up waiting

    def push(self, data: bytes) -> R:
        samples = self._samples_in(data) if self._files or self._magnitude else data
        with self._lock:
            result = self.pipe.push(samples)
        self.input_bytes += len(data)
        return result

    def flush(self) -> list[R]:
        with self._lock:
            if self._files and (held := self._samples_in(b"", ended=True)):
                return [self.pipe.push(held), self.pipe.flush()]
            return [self.pipe.flush()]

    def snapshot(self) -> Snapshot:
        data = base64.b64encode(self.pipe.snapshot()).decode()
        covered, wav = (self._files.covered, self._files.wav) if self._files else (self.input_bytes, None)
        return Snapshot(data=data, input_bytes=covered, wav=wav)

    def _samples_in(self, data: bytes, ended: bool = False) -> bytes:
        if self._files:
            data = self._files.samples_in(data, ended)
        if self._magnitude:
            whole = self.pipe._input.decoder.pending + data
            check_magnitude(np.frombuffer(whole, "<f4", len(whole) // 4), self._magnitude)
        return data


def slice_s(checked: Checked[Any], as_text: bool) -> float:
    """The seconds of audio that make a short turn in a thread, and an answer of moderate size."""
    return min(_SLICE_COST / _cost(checked, as_text), _SLICE_VALUES / max(checked.values_per_s, 1))


def _cost(checked: Checked[Any], as_text: bool) -> float:
    return checked.cost + as_text * _TEXT_COST * checked.values_per_s


def check_magnitude(samples: NDArray[np.float32], limit: float) -> None:
    if (peak := np.abs(samples).max(initial=0)) > limit:
        remedy = "if they are at int16 scale, divide by 32768"
        raise AudioError(f"float samples reach {peak:g}, and this server's max_magnitude is {limit:g}; {remedy}")
