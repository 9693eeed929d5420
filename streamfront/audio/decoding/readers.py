"""Samples from one file's bytes: as they stand, or through libsndfile."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO, TypeVar, cast

import numpy as np
import soundfile
from numpy.typing import NDArray

from streamfront.audio.containers import extents, mpeg
from streamfront.audio.containers.identify import MP3, OGG, SEARCH_BYTES, SPHERE, Container
from streamfront.audio.containers.pipes import Pipe, Span, peek, remaining, unread
from streamfront.audio.containers.wav import Samples
from streamfront.audio.decoding import ffmpeg
from streamfront.audio.decoding.mp3_stderr import hushed
from streamfront.audio.decoding.problems import ReadReport
from streamfront.audio.input_warnings import InputWarnings
from streamfront.audio.pcm import to_floats
from streamfront.audio.sndfile_callbacks import Callbacks

T = TypeVar("T")

_ENCODINGS = {"PCM_24": "s24le", "PCM_32": "s32le", "FLOAT": "f32le", "DOUBLE": "f64le", "PCM_S8": "u8"}
_NEXT_WAV = re.compile(rb"RIFF....WAVE(fmt |JUNK|bext|LIST)", re.DOTALL)
_NEXT_WAV_BYTES = 16


class Reader:
    """Samples at one rate, with one count of channels."""

    sample_rate: int
    channels: int
    length: int | None
    """In samples, as the header claims."""
    encoding = "s16le"
    """The one of `WIDTHS` that would hold the samples as they were stored."""
    is_plain = False
    """Whether the samples come as they arrive, with no decoder."""
    integers = False
    """Whether the samples were stored so, and cannot be out of range."""
    lossy = False
    """Whether damage can make it give any value at all."""

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        """`(n, channels)` arrays, with `n` from 1 to `length`."""
        raise NotImplementedError

    def close(self) -> None:
        pass


class PlainReader(Reader):
    """Uncompressed samples, given out as they arrive. A WAV's header among them ends them."""

    def __init__(self, stream: BinaryIO | Pipe, stored: Samples, report: ReadReport) -> None:
        self._stream, self._stored, self._report = stream, stored, report
        self.sample_rate, self.channels = stored.sample_rate, stored.channels
        self.encoding, self.is_plain = str(stored.encoding), True
        self.integers = stored.encoding not in ("f32le", "f64le")
        there = remaining(stream)
        self._is_alone = there is not None and there == stored.size  # so no header need be looked for
        size = there if stored.size is None else stored.size
        self.length = None if size is None else size // max(stored.instant_bytes, 1)

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        stored, pending = self._stored, b""
        mistakes = InputWarnings(self._report.note) if stored.encoding == "s32le" else None
        left = float("inf") if stored.size is None else stored.size
        while left and (data := self._read(int(min(length * stored.instant_bytes - len(pending), left)))):
            left -= len(data)
            data = pending + data
            whole = len(data) - len(data) % stored.instant_bytes
            pending = data[whole:]
            if whole:
                samples = to_floats(data[:whole], str(stored.encoding), big_endian=stored.big_endian)
                if mistakes:
                    mistakes.check_int32(samples * 2.0**31)
                yield samples.reshape(-1, self.channels)
        self._report.damaged |= stored.size is not None and left > 0

    def _read(self, size: int) -> bytes:
        stream = self._stream
        data = stream.read1(size) if isinstance(stream, Pipe) else stream.read(size)
        if self._is_alone:
            return data
        may_wait = not isinstance(stream, Pipe) or b"RI" in data[-_NEXT_WAV_BYTES:]  # a live pipe seldom has to
        seen = data + peek(stream, _NEXT_WAV_BYTES - 1) if may_wait else data
        if header := _NEXT_WAV.search(seen):
            unread(stream, data[header.start() :])
            return data[: header.start()]
        return data


class SndfileReader(Reader):
    """Any format that libsndfile decodes. It gives up at damage if ffmpeg, which can go on past it, is at hand."""

    def __init__(self, span: Span, container: Container, report: ReadReport) -> None:
        self._span, self._container, self._report = span, container, report
        self._callbacks = Callbacks()
        self.lossy = container is MP3
        self.given_s = 0.0
        self.gave_up = False
        head = span.read(SEARCH_BYTES)
        counted = re.search(rb"sample_count -i (\d{1,18})\b", head[:1024])
        span.seek(0)
        # For an MP3 with no Xing header, libsndfile guesses a length from the file's size and the first
        # frame's bit rate, and stops there. A size overstated by the widest ratio of bit rates reads it all.
        guessed = container is MP3 and not mpeg.states_its_length(cast(BinaryIO, span))
        view = _View(span, self._callbacks, extents.with_true_size(head, span.size), stretch=64 if guessed else 1)
        self._file: _Forward = self._call(lambda: _Forward(view))
        self.sample_rate, self.channels = self._file.samplerate, self._file.channels
        self.encoding = _ENCODINGS.get(self._file.subtype, "s16le")
        self.length = None if guessed or self._file.frames >= 2**62 else self._file.frames
        if counted and container is SPHERE:
            self.length = int(counted[1])

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        count, failed = 0, False
        while not failed:
            block = np.full((length, self.channels), np.nan, np.float32)
            try:
                block = self._call(partial(self._file.read, out=block))
            except soundfile.LibsndfileError:
                # The error hides the count of good samples, so count those that were written.
                block, failed = block[: np.count_nonzero(~np.isnan(block[:, 0]))], True
            self._report.damaged |= failed
            if self._has_stumbled(failed):
                self._report.damaged = True
                self.gave_up = ffmpeg.program() is not None
                if not self.gave_up:
                    self._report.note(f"ffmpeg may get more from it; {ffmpeg.REMEDY}")
            if self.gave_up or not len(block):
                break
            count += len(block)
            self.given_s = count / self.sample_rate
            yield block
        slack = self.sample_rate // 10 if self._container is OGG else 0  # encoders overstate an Ogg's last position
        self._report.damaged |= count + slack < (self.length or 0) or self._log_shows_a_cut()

    def close(self) -> None:
        self._callbacks.close()
        self._file.close()

    def _call(self, action: Callable[[], T]) -> T:
        return self._callbacks.call(hushed()(action) if self._container is MP3 else action)

    def _has_stumbled(self, failed: bool) -> bool:
        """Whether there is damage that more audio may follow."""
        if self._container is OGG and "reports a hole" in self._file.extra_info:
            return True
        return failed and not (self._container is MP3 and self._span.tell() == self._span.size)

    def _log_shows_a_cut(self) -> bool:
        """libsndfile quietly shortens a length to fit the file, and says so only in its log."""
        log = self._file.extra_info
        sizes = re.findall(r"^\s*(?:data|SSND|Data Size|riff)\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
        overstated = any(int(actual) + 1 < int(stated) < 0x7F00_0000 for stated, actual in sizes)
        # It also misses the closing flag of an intact Opus file that has just one page of audio.
        return overstated or bool(re.search("end-of-stream bit|Junk after.*without an End-Of-Stream", log, re.DOTALL))


class _Forward(soundfile.SoundFile):
    """soundfile seeks after every read if it can, which upsets MP3's bit reservoir and fails in a cut FLAC."""

    def seekable(self) -> bool:
        return False


class _View:
    """A span as libsndfile should see it: with no read that raises, `start` as its start, and its size stretched."""

    def __init__(self, span: Span, callbacks: Callbacks, start: bytes, stretch: int) -> None:
        self._span, self._attempt, self._start, self._stretch = span, callbacks.attempt, start, stretch
        self._asked_size = False

    def read(self, size: int) -> bytes:
        return self._attempt(self._read, size, otherwise=b"")

    def _read(self, size: int) -> bytes:
        mended = self._start[self._span.tell() :][:size]
        return mended + self._span.read(size)[len(mended) :]

    def tell(self) -> int:
        return self._span.tell() * (self._stretch if self._asked_size else 1)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        self._asked_size = (offset, whence) == (0, io.SEEK_END)
        self._span.seek(offset, whence)
