"""From a recording's bytes to its readers. There is one for each file that was joined into it, and for each unbroken
run of an MP3. libsndfile takes what it reads whole, and ffmpeg the rest.
"""

import functools
import io
import re
import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
import soundfile

from streamfront.audio.containers import extents, mpeg, wav
from streamfront.audio.containers.identify import (
    HEAD_BYTES,
    MP3,
    MP4,
    OGG,
    OGGS,
    SEARCH_BYTES,
    WAV,
    Container,
    identify,
    locate,
)
from streamfront.audio.containers.pipes import Pipe, Span, peek, remaining, skip, skip_to, unread
from streamfront.audio.decoding import ffmpeg, integrity
from streamfront.audio.decoding.ffmpeg_reader import NO_AUDIO, FfmpegReader
from streamfront.audio.decoding.problems import NotAudioError, ReadReport, UnreadableError, UnsupportedFormatError
from streamfront.audio.decoding.readers import PlainReader, Reader, SndfileReader
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError, ConfigError

_SCRAP_BYTES = 2048  # a cut leaves up to one frame before the first whole one
_WRECK_BYTES = 1 << 20
_STRANGERS = {
    rb"version https://git-lfs": "a Git LFS pointer; run: git lfs pull",
    rb"#extm3u|ffconcat|file ['/\w]|\[playlist\]|<mpd|<\?xml.*<mpd": "a playlist; give the recordings that it names",
    rb"<!doctype|<html|<\?xml": "a web page; the download may have failed",
}


class Parts:
    """`path` is the file that `stream` reads from its start, if there is one."""

    def __init__(
        self, stream: BinaryIO | Pipe, path: str | None, report: ReadReport, limits: ffmpeg.DecoderLimits | None
    ) -> None:
        self._stream, self._path, self._report, self._limits = stream, path, report, limits
        self._owned = ExitStack()
        self._begun = False

    def readers(self, raw: AudioFormat | None) -> Generator[Reader]:
        """At least one. Read each to its end before asking for the next. `raw` applies if there is no header."""
        with self._owned:
            is_raw = raw and not locate(self._arrived())
            head = peek(self._stream, HEAD_BYTES)
            if not head:
                raise AudioError("it is empty")
            container = identify(head)
            if raw and is_raw and not container:
                stored = wav.Samples(raw.sample_rate, raw.channels, raw.encoding, raw.sample_bytes)
                yield from self._given(PlainReader(self._stream, stored, self._report))
            elif container is WAV:
                yield from self._read_wav()
            else:
                start = self._seekable().tell()
                yield from self._read_on()
                if not self._begun:
                    yield from self._read_unknown(self._span(start, self._seekable().seek(0, io.SEEK_END)), container)
            yield from self._read_on()
            if not self._begun:
                raise UnreadableError("truncated or damaged before its first sample")

    def _read_on(self) -> Iterator[Reader]:
        container = None
        while container := self._find_audio(after_mp3=container is MP3):
            yield from self._read_wav() if container is WAV else self._decode(self._extent(container), container)

    def _read_unknown(self, span: Span, container: Container | None) -> Iterator[Reader]:
        """ffmpeg may know the format. Failing that, it may be an MP3 with a wrecked start."""
        try:
            yield from self._decode(span, container)
        except UnreadableError:
            span.seek(0)
            start = mpeg.first_frame(span.read(_WRECK_BYTES))
            if not start or container not in (None, MP3):
                raise
            span.seek(start)
            self._report.damaged = True
            self._report.note(f"its first {start:,} bytes are left out")

    def _find_audio(self, after_mp3: bool) -> Container | None:
        """Move past tags, padding and damage to the next audio, if there is any."""
        stream, found, zeros, junk = self._stream, None, 0, 0
        while not found and (head := peek(stream, HEAD_BYTES)):
            if self._limits:
                self._limits.check()
            if size := mpeg.tag_bytes(head):
                skip(stream, size)
                after_mp3 = False
            elif found := identify(head):
                pass
            elif self._begun and (size := wav.chunk_bytes(head)):
                skip(stream, size)
            elif located := locate(window := peek(stream, SEARCH_BYTES)):
                found, junk = located[0], junk + len(stream.read(located[1]).lstrip(b"\0"))
                zeros += located[1] > 0
            elif head[0] == 0:
                zeros += skip_to(stream, rb"[^\0]")
            elif after_mp3:
                junk += len(stream.read(max(len(window) // 2, len(window) % SEARCH_BYTES)))
            elif self._begun:
                junk += len(stream.read(1)) + skip_to(stream, WAV.magic)
            else:
                return None
        is_broken = after_mp3 and found is MP3 and zeros + junk and not mpeg.states_its_length(self._seekable())
        if is_broken or junk > _SCRAP_BYTES:
            self._report.damaged = True
            skipped = f"a stretch at {self._report.seconds:.2f} s is skipped, so later times are early by its length"
            self._report.note(skipped if found else f"its last {junk:,} bytes are left out", topic="junk")
        return found

    def _read_wav(self) -> Iterator[Reader]:
        stored, header = wav.read_header(self._stream)
        if stored and stored.encoding:
            yield from self._given(PlainReader(self._stream, stored, self._report))
        elif stored and locate(peek(self._stream, SEARCH_BYTES)) == (MP3, 0):  # which the search for more will find
            self._report.damaged |= (stored.size or 0) > (remaining(self._seekable()) or 0)
        else:
            if stored and not self._begun:
                _check_format(stored.sample_rate, stored.channels)
            unread(self._stream, header)
            yield from self._decode(self._extent(WAV), WAV)

    def _extent(self, container: Container) -> Span:
        """The file that starts here, up to the next that is joined to it."""
        stream = self._seekable()
        start = stream.tell()
        if container is MP3:
            mpeg.skip_frames(stream)
        elif container in OGGS:
            integrity.skip_ogg(stream)
        elif container.once:
            stream.read(1)
            skip_to(stream, container.magic)
        end, size = stream.tell(), stream.seek(0, io.SEEK_END)
        end = end if start < end < size else size
        return self._span(start, start + self._stated_size(Span(stream, start, end), container))

    def _stated_size(self, file: Span, container: Container) -> int:
        """A size is believed only if other audio starts just there, since recorders that crash leave false ones."""
        stated = 0
        for stated in extents.piece_ends(file, container.name):  # noqa: B007
            if self._limits:
                self._limits.check()
        if not 0 < stated < file.size:
            return file.size
        file.seek(stated)
        following = file.read(SEARCH_BYTES)
        found = locate(following)
        return stated if found and not following[: found[1]].strip(b"\0") else file.size

    def _decode(self, span: Span, container: Container | None) -> Iterator[Reader]:
        try:
            yield from self._given(reader := self._reader(span, container))
            if isinstance(reader, SndfileReader) and reader.gave_up:
                yield from self._given(self._ffmpeg(span, container, skip_s=reader.given_s))
        except UnreadableError as error:
            if not self._begun:
                raise
            self._report.damaged = True
            self._report.note(f"a part at {self._report.seconds:.2f} s is left out: {error}", topic="part")
        span.seek(0, io.SEEK_END)

    def _reader(self, span: Span, container: Container | None) -> Reader:
        if not (container and container.native) or (container is OGG and _needs_a_clock(span)):
            return self._ffmpeg(span, container)
        try:
            return SndfileReader(span, container, self._report)
        except soundfile.LibsndfileError as error:
            return self._ffmpeg(span, container, refusal=error.error_string.rstrip("."))

    def _ffmpeg(self, span: Span, container: Container | None, *, refusal: str = "", skip_s: float = 0) -> Reader:
        """`refusal` is what libsndfile said, if it was asked."""
        span.seek(0)
        head, complaint = span.read(SEARCH_BYTES), None
        for pattern, stranger in _STRANGERS.items():
            if re.match(pattern, head.removeprefix(b"\xef\xbb\xbf").lstrip(), re.IGNORECASE | re.DOTALL):
                raise NotAudioError(f"not audio but {stranger}")
        if ffmpeg.program():
            span.seek(0)
            if (container is MP4 and integrity.mp4_is_broken(span)) or (
                container in OGGS and integrity.ogg_is_cut(span)
            ):
                self._report.damaged = True
            try:
                return FfmpegReader(span, container, self._report, self._limits, skip_s)
            except UnsupportedFormatError as error:
                complaint = str(error)
        raise _explain(head, container, refusal, complaint)

    def _given(self, reader: Reader) -> Iterator[Reader]:
        with closing(reader):
            _check_format(reader.sample_rate, reader.channels)
            self._begun = True
            yield reader

    def _arrived(self) -> bytes:
        """What there is to search. A live pipe is kept waiting only if it starts like an MP3."""
        if not isinstance(self._stream, Pipe):
            return peek(self._stream, SEARCH_BYTES)
        data = self._stream.read1(SEARCH_BYTES)
        if mpeg.frame_bytes(data):
            data += self._stream.read(SEARCH_BYTES - len(data))
        self._stream.unread(data)
        return data

    def _seekable(self) -> BinaryIO:
        """The stream, once the rest of a pipe is on disk. An M4A, for one, often has its index at the end."""
        if isinstance(self._stream, Pipe):
            copy, self._path = cast(BinaryIO, self._owned.enter_context(tempfile.TemporaryFile())), None  # noqa: SIM115
            shutil.copyfileobj(self._stream, copy)
            copy.seek(0)
            self._stream = copy
        return self._stream

    def _span(self, start: int, end: int) -> Span:
        stream = self._seekable()
        is_whole = self._path and (start, end) == (0, stream.seek(0, io.SEEK_END))
        path = (
            Path(self._path).resolve() if self._path and is_whole else None
        )  # /dev/stdin would be another file to ffmpeg
        return Span(stream, start, end, path if path and path.is_file() else None)


def _needs_a_clock(ogg_file: Span) -> bool:
    has_holes = integrity.ogg_has_holes(ogg_file)
    ogg_file.seek(0)
    return has_holes and ffmpeg.program() is not None


def _explain(head: bytes, container: Container | None, refusal: str, complaint: str | None) -> AudioError:
    """Why nothing read it. `complaint` is ffmpeg's, or `None` if there is no ffmpeg."""
    if container is None and complaint != NO_AUDIO:
        # Whoever follows advice to read compressed bytes as PCM gets noise, and no error.
        advice = (
            "if it is raw PCM, give its sample rate" if _may_be_pcm(head) else "it may be damaged, encrypted or packed"
        )
        others = f"; other formats need ffmpeg, so {ffmpeg.REMEDY}" if complaint is None else ""
        return NotAudioError(f"not audio in a known format; {advice}{others}")
    name = container.name if container else "audio"
    lacks_codec = re.search("unimplemented|unsupported|not supported|compress|codec", refusal, re.IGNORECASE)
    if refusal and not lacks_codec and complaint != NO_AUDIO:
        detail = "" if container is MP3 else f" ({refusal})"  # for MP3, libsndfile says that the file does not exist
        others = f"; if it plays, it needs ffmpeg, so {ffmpeg.REMEDY}" if complaint is None else ""
        return UnreadableError(f"this {name} file is truncated or damaged in its header{detail}{others}")
    name = f"this kind of {name}" if refusal else name
    if complaint is None:
        return UnsupportedFormatError(f"reading {name} needs ffmpeg; {ffmpeg.REMEDY}, or convert it to WAV or FLAC")
    return UnsupportedFormatError(f"ffmpeg cannot read {name} from it: {complaint}")


def _may_be_pcm(head: bytes) -> bool:
    """Whether bytes a sample or two apart are often alike. In compressed audio, past its headers, 1 in 16 are."""
    tops = np.frombuffer(re.sub(rb"\0{64,}", b"", head)[-4096:], np.uint8) >> 4
    return len(tops) < 256 or any(np.mean(tops[lag:] == tops[:-lag]) > 0.15 for lag in (1, 2, 3, 4, 6, 8))


@functools.lru_cache(maxsize=64)
def _check_format(sample_rate: int, channels: int) -> None:
    try:
        AudioFormat(sample_rate=sample_rate, channels=channels)
    except ConfigError as error:
        raise UnreadableError(f"out of range: {error}") from None
