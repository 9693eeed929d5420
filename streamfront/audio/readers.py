"""The two ways to get samples out of a byte stream. Each notes whether the stream ended too soon."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio.pipes import Pipe
from streamfront.audio.wav import Samples


class PlainReader:
    """Uncompressed samples, given out as they arrive."""

    def __init__(self, stream: BinaryIO | Pipe, stored: Samples, available: int | None) -> None:
        self._pipe, self._stored = Pipe(stream), stored
        self.sample_rate, self.channels = stored.sample_rate, stored.channels
        size = available if stored.size is None else stored.size
        self.length = None if size is None else size // max(stored.instant_bytes, 1)
        self.cut_short = False

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        stored, pending = self._stored, b""
        left = float("inf") if stored.size is None else stored.size
        while left and (data := self._pipe.read1(int(min(length * stored.instant_bytes - len(pending), left)))):
            left -= len(data)
            data = pending + data
            whole = len(data) - len(data) % stored.instant_bytes
            pending = data[whole:]
            if whole:
                yield self._decode(data[:whole])
        self.cut_short = stored.size is not None and left > 0

    def _decode(self, data: bytes) -> NDArray[np.float32]:
        endian = "BIG" if self._stored.big_endian else "LITTLE"
        subtype = self._stored.subtype
        with _Forward(io.BytesIO(data), "r", self.sample_rate, self.channels, subtype, endian, "RAW") as file:
            return file.read(file.frames, "float32", always_2d=True)

    def close(self) -> None:
        pass


class SndfileReader:
    """Any format that libsndfile decodes, from a stream that can seek."""

    def __init__(self, stream: BinaryIO, promised: int | None = None) -> None:
        self._file = _Forward(_Nameless(stream))
        self.sample_rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.length: int | None = self._file.frames if self._file.frames < 2**62 else None
        self._promised = promised or self.length or 0
        self.cut_short = False

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        count = 0
        while not self.cut_short:
            block = np.full((length, self.channels), np.nan, np.float32)
            try:
                block = self._file.read(out=block)
            except soundfile.LibsndfileError:
                # The error hides the count of good samples, so find the first that was not written.
                block, self.cut_short = block[: np.count_nonzero(~np.isnan(block[:, 0]))], True
            if not len(block):
                break
            count += len(block)
            yield block
        self.cut_short |= count < self._promised or self._log_shows_a_cut()

    def _log_shows_a_cut(self) -> bool:
        """libsndfile quietly shortens a length to fit the file, and says so only in its log."""
        log = self._file.extra_info
        sizes = re.findall(r"^\s*(?:data|SSND|Data Size|riff)\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
        overstated = any(int(actual) + 1 < int(stated) < 0x7FFF_0000 for stated, actual in sizes)
        return overstated or bool(re.search("end-of-stream bit|without an End-Of-Stream", log))

    def close(self) -> None:
        self._file.close()


class _Forward(soundfile.SoundFile):
    """soundfile seeks after every read if it can, which upsets MP3's bit reservoir and fails in a cut FLAC."""

    def seekable(self) -> bool:
        return False


class _Nameless:
    """A stream as libsndfile should see it: with no name to guess a format from, and no seek that raises."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._start = stream, stream.tell()
        self.read = stream.read

    def tell(self) -> int:
        return self._stream.tell() - self._start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        try:
            self._stream.seek(offset + self._start if whence == io.SEEK_SET else offset, whence)
        except (OSError, ValueError, OverflowError):
            self._stream.seek(0, io.SEEK_END)
