"""The two ways to get samples out of a byte stream. Each notes whether the stream ended too soon."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio.containers import HEAD_BYTES, MP3, OGG, SPHERE, Container, identify
from streamfront.audio.pcm import to_floats
from streamfront.audio.pipes import Pipe, peek, remaining
from streamfront.audio.wav import Samples

_OGG_PAGE_BYTES = 1 << 16


class PlainReader:
    """Uncompressed samples, given out as they arrive."""

    def __init__(self, stream: BinaryIO | Pipe, stored: Samples) -> None:
        self._read = stream.read1 if isinstance(stream, Pipe) else stream.read
        self._stored = stored
        self.sample_rate, self.channels = stored.sample_rate, stored.channels
        size = remaining(stream) if stored.size is None else stored.size
        self.length = None if size is None else size // max(stored.instant_bytes, 1)
        self.cut_short = False

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        stored, pending = self._stored, b""
        left = float("inf") if stored.size is None else stored.size
        while left and (data := self._read(int(min(length * stored.instant_bytes - len(pending), left)))):
            left -= len(data)
            data = pending + data
            whole = len(data) - len(data) % stored.instant_bytes
            pending = data[whole:]
            if whole:
                samples = to_floats(data[:whole], str(stored.encoding), big_endian=stored.big_endian)
                yield samples.reshape(-1, self.channels)
        self.cut_short = stored.size is not None and left > 0

    def close(self) -> None:
        pass


class SndfileReader:
    """Any format that libsndfile decodes, from a stream that can seek.

    Ogg and MP3 files that were joined end to end are read through, though libsndfile stops after the first.
    """

    def __init__(self, stream: BinaryIO, container: Container) -> None:
        self._stream, self._container = stream, container
        self._thread = ThreadPoolExecutor(1)  # it starts at its first call
        self._open_part()
        self.sample_rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.cut_short = False

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        yield from self._part_blocks(length)
        while not self.cut_short and self._seek_next_part():
            self._file.close()
            try:
                self._open_part()
                self.cut_short = (self._file.samplerate, self._file.channels) != (self.sample_rate, self.channels)
            except soundfile.LibsndfileError:
                self.cut_short = True
            if not self.cut_short:
                yield from self._part_blocks(length)

    def close(self) -> None:
        self._thread.shutdown()
        self._file.close()

    def _open_part(self) -> None:
        self._start = self._stream.tell()
        counted = re.search(rb"sample_count -i (\d{1,18})\b", peek(self._stream, 1024))
        # For an MP3 with no Xing header, libsndfile guesses a length from the file's size and the first
        # frame's bit rate, and stops there. A size overstated by the widest ratio of bit rates reads it all.
        guessed = self._container is MP3 and not _states_its_length(self._stream)
        self._view = _View(self._stream, stretch=64 if guessed else 1)
        self._file: _Forward = self._call(lambda: _Forward(self._view))
        self.length: int | None = None if guessed or self._file.frames >= 2**62 else self._file.frames
        if counted and self._container is SPHERE:
            self.length = int(counted[1])

    def _part_blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        count = 0
        while not self.cut_short:
            block = np.full((length, self.channels), np.nan, np.float32)
            try:
                block = self._call(partial(self._file.read, out=block))
            except soundfile.LibsndfileError:
                # The error hides the count of good samples, so count those that were written.
                block, self.cut_short = block[: np.count_nonzero(~np.isnan(block[:, 0]))], True
            if not len(block):
                break
            count += len(block)
            yield block
        slack = self.sample_rate // 10 if self._container is OGG else 0  # encoders overstate an Ogg's last position
        self.cut_short |= count + slack < (self.length or 0) or self._log_shows_a_cut()

    def _call(self, action: Callable[[], Any]) -> Any:
        """Call libsndfile, in whose callbacks an exception is lost and looks like the end of the file.

        Ctrl-C is raised only on the main thread, so the call runs on another; a failed read is raised afterwards.
        """
        try:
            if threading.current_thread() is not threading.main_thread():
                return action()
            call = self._thread.submit(action)
            try:
                return call.result()
            finally:
                wait([call])  # after Ctrl-C, the stream must outlive the call
        finally:
            if self._view.failure:
                raise self._view.failure

    def _log_shows_a_cut(self) -> bool:
        """libsndfile quietly shortens a length to fit the file, and says so only in its log."""
        log = self._file.extra_info
        sizes = re.findall(r"^\s*(?:data|SSND|Data Size|riff)\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
        overstated = any(int(actual) + 1 < int(stated) < 0x7F00_0000 for stated, actual in sizes)
        return overstated or bool(re.search("end-of-stream bit|without an End-Of-Stream", log))

    def _seek_next_part(self) -> bool:
        stream = self._stream
        if self._container is OGG:  # a page that ends a stream, then one that begins another
            here = stream.seek(max(self._start, stream.tell() - 2 * _OGG_PAGE_BYTES))
            window = stream.read(3 * _OGG_PAGE_BYTES)
            last = re.search(rb"OggS\0[\x04\x05]", window)
            following = window.find(b"OggS\0\x02", last.end()) if last else -1
            return following > 0 and stream.seek(here + following) > 0
        if self._container is MP3 and stream.tell() > self._start:
            if peek(stream, 3) == b"TAG":
                stream.seek(128, io.SEEK_CUR)
            return identify(peek(stream, HEAD_BYTES)) is MP3 and _states_its_length(stream)
        return False


def _states_its_length(mp3: BinaryIO) -> bool:
    """Whether the first frame, after any ID3 tag, is a Xing header."""
    start, tag = mp3.tell(), peek(mp3, 10)
    if tag.startswith(b"ID3"):
        mp3.seek(start + 10 + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(tag[6:]))))
    frame = mp3.read(64)
    mp3.seek(start)
    return b"Xing" in frame or b"Info" in frame


class _Forward(soundfile.SoundFile):
    """soundfile seeks after every read if it can, which upsets MP3's bit reservoir and fails in a cut FLAC."""

    def seekable(self) -> bool:
        return False


class _View:
    """The rest of a stream as libsndfile should see it: no name to guess a format from, and no seek that raises."""

    def __init__(self, stream: BinaryIO, stretch: int) -> None:
        self._stream, self._start, self._stretch = stream, stream.tell(), stretch
        self._asked_size = False
        self.failure: Exception | None = None

    def read(self, size: int) -> bytes:
        try:
            return self._stream.read(size)
        except Exception as error:
            self.failure = error
            return b""

    def tell(self) -> int:
        return (self._stream.tell() - self._start) * (self._stretch if self._asked_size else 1)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        self._asked_size = (offset, whence) == (0, io.SEEK_END)
        try:
            self._stream.seek(offset + self._start if whence == io.SEEK_SET else offset, whence)
        except (OSError, ValueError, OverflowError):
            self._stream.seek(0, io.SEEK_END)
