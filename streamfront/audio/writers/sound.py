"""Mono audio files, written a block at a time in bounded memory. Peaks are limited, never clipped."""

import io
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import IO, BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio.limiter import Limiter
from streamfront.audio.sndfile_callbacks import Callbacks
from streamfront.audio.writers.writer import SPOOL_BYTES
from streamfront.errors import ConfigError

Write = Callable[[NDArray[np.float32]], object]

_CEILINGS = {"wav": 32767 / 32768, "flac": 32767 / 32768, "ogg": 0.89}  # a lossy codec overshoots
SOUND_FORMATS = tuple(_CEILINGS)
"""16-bit WAV, 16-bit FLAC and Ogg Vorbis."""

_UNKNOWN_SIZE = 0xFFFF_FFFF
_WAV_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")


@contextmanager
def sound_writer(file: BinaryIO, format: str, sample_rate: int, *, live: bool = False) -> Iterator[Write]:
    """A function that takes the next samples. If `live`, the file is never sought in, and a WAV states no length."""
    limiter = Limiter(sample_rate, _CEILINGS[format])
    with _wav(file, sample_rate, live) if format == "wav" else _encoded(file, format, sample_rate) as write:
        yield lambda samples: write(limiter.push(samples))
        write(limiter.flush())
    file.flush()


def _int16(samples: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.rint(samples * 32768).astype("<i2")


@contextmanager
def _wav(file: BinaryIO, rate: int, live: bool) -> Iterator[Write]:
    def header(size: int) -> bytes:
        whole, size = min(size + _WAV_HEADER.size - 8, _UNKNOWN_SIZE), min(size, _UNKNOWN_SIZE)
        return _WAV_HEADER.pack(b"RIFF", whole, b"WAVE", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16, b"data", size)

    def write(samples: NDArray[np.float32]) -> None:
        file.write(_int16(samples).tobytes())
        file.flush()

    file.write(header(_UNKNOWN_SIZE))
    yield write
    if not live:
        end = file.tell()
        file.seek(0)
        file.write(header(end - _WAV_HEADER.size))
        file.seek(end)


@contextmanager
def _encoded(file: BinaryIO, format: str, rate: int) -> Iterator[Write]:
    """libsndfile goes back to fill in the length, so it writes to a temporary file."""
    with tempfile.SpooledTemporaryFile(SPOOL_BYTES) as spool, closing(Callbacks()) as callbacks:
        try:
            encoder = callbacks.call(lambda: soundfile.SoundFile(_Sink(spool, callbacks), "w", rate, 1, format=format))
        except soundfile.LibsndfileError as error:
            raise ConfigError(f"{format} cannot hold audio at {rate} Hz; write wav ({error.error_string})") from None
        try:
            convert = _int16 if format == "flac" else np.asarray
            yield lambda samples: callbacks.call(lambda: encoder.write(convert(samples)))
        finally:
            callbacks.call(encoder.close)
        spool.seek(0)
        shutil.copyfileobj(spool, file)


class _Sink:
    def __init__(self, file: IO[bytes], callbacks: Callbacks) -> None:
        self._file, self._attempt, self.tell = file, callbacks.attempt, file.tell

    def write(self, data: bytes) -> int:
        return self._attempt(self._file.write, data, otherwise=len(data))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._attempt(self._file.seek, offset, whence, otherwise=0)
