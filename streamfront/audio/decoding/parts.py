"""From a recording's bytes to its samples: a part for each file that was joined into it, or unbroken run of an MP3.

Plain samples are passed on as they arrive, and PyAV decodes the rest. Nothing here needs NumPy, so that the child
process which reads an upload starts quickly.
"""

import io
import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO, cast

from streamfront.audio.containers import mpeg, wav
from streamfront.audio.containers.extents import Extent, extent_of, with_true_size
from streamfront.audio.containers.identify import (
    AAC,
    HEAD_BYTES,
    MP3,
    SEARCH_BYTES,
    WAV,
    Container,
    identify,
    locate,
    skip_to_audio,
)
from streamfront.audio.containers.pipes import Pipe, Span, peek, remaining, skip, skip_to, unread
from streamfront.audio.decoding.blocks import Block, Opening
from streamfront.audio.decoding.problems import ReadReport, UnreadableError, explain, may_be_pcm, refuse_text
from streamfront.audio.metadata.reading import describe
from streamfront.audio.metadata.stored_format import StoredFormat
from streamfront.errors import AudioError, ConfigError

Items = Iterator[Opening | Block]

_BLOCK_BYTES = 1 << 18
_WRECK_BYTES = 1 << 20


class Parts:
    """`raw` applies if there is no header. `name` is the file's, whose suffix tells a few formats that have none."""

    def __init__(
        self, stream: BinaryIO | Pipe, name: str, raw: wav.Samples | None, track: int | None, report: ReadReport
    ) -> None:
        self._stream, self._name, self._raw, self._track, self._report = stream, name, raw, track, report
        self._start, self._header = 0 if isinstance(stream, Pipe) else stream.tell(), b""
        self._owned, self._begun, self._is_raw = ExitStack(), False, False

    def read(self) -> Generator[Opening | Block]:
        """An opening comes first."""
        with self._owned:
            if not (head := self._arrived()):
                raise AudioError("it is empty")
            container = identify(peek(self._stream, HEAD_BYTES))
            if not container and not locate(head):
                refuse_text(head)
                if self._raw:
                    self._is_raw = True
                    yield from self._plain(self._raw)
            if container is not WAV and not self._begun:
                self._seekable()
            yield from self._read_on()
            if not self._begun:
                yield from self._read_unknown(container)

    def describe(self) -> StoredFormat:
        """Ask once the opening has come."""
        if self._is_raw:
            return StoredFormat()
        stream, start = (io.BytesIO(self._header), 0) if isinstance(self._stream, Pipe) else (self._stream, self._start)
        position, file = stream.tell(), Span(stream, start, stream.seek(0, io.SEEK_END))
        try:
            return describe(file, lambda part: _pyav().open_track(part, True, self._track))
        finally:
            stream.seek(position)

    def _read_on(self) -> Items:
        container = None
        while container := self._find_audio(after_frames=container in (MP3, AAC)):
            yield from self._read_wav() if container is WAV else self._coded(container)

    def _read_unknown(self, container: Container | None) -> Items:
        """FFmpeg may know the format. Failing that, it may be an MP3 with a wrecked start."""
        stream = self._seekable()
        try:
            stream.seek(self._start)
            yield from self._coded(container, Extent(self._start + (remaining(stream) or 0), self._start, False))
        except UnreadableError:
            stream.seek(self._start)
            if container not in (None, MP3) or not (start := mpeg.first_frame(stream.read(_WRECK_BYTES))):
                raise
            stream.seek(self._start + start)
            self._report.damaged = True
            self._report.note(f"its first {start:,} bytes are left out")
        yield from self._read_on()

    def _find_audio(self, after_frames: bool) -> Container | None:
        """Move past tags, padding and damage to the next audio, if there is any."""
        stream, found, zeros, junk = self._stream, None, 0, 0
        while not found and (head := peek(stream, HEAD_BYTES)):
            if size := mpeg.tag_bytes(head):
                skip(stream, size)
                after_frames = False
            elif found := identify(head):
                pass
            elif self._begun and head[0] and not after_frames and (size := wav.filler_bytes(head)):
                skip(stream, size)
            elif located := locate(peek(stream, SEARCH_BYTES)):
                found, junk = located[0], junk + len(stream.read(located[1]).lstrip(b"\0"))
                zeros += located[1] > 0
            elif head[0] == 0:
                zeros += skip_to(stream, rb"[^\0]")
            elif self._begun:
                junk += len(stream.read(1)) + skip_to_audio(stream)
            else:
                return None
        is_broken = (
            after_frames and found in (MP3, AAC) and zeros + junk and not mpeg.states_its_length(self._seekable())
        )
        if is_broken or junk > wav.SCRAP_BYTES:
            self._report.damaged = True
            skipped = f"a stretch at {self._report.seconds:.2f} s is skipped, as a player skips it"
            self._report.note(skipped if found else f"its last {junk:,} bytes are left out", topic="junk")
        return found

    def _read_wav(self) -> Items:
        stored, header = wav.read_header(self._stream)
        self._header = self._header or header
        if stored and stored.encoding:
            yield from self._plain(stored)
        elif stored and locate(peek(self._stream, SEARCH_BYTES)) == (MP3, 0):  # which the search for more will find
            self._report.damaged |= (stored.size or 0) > (remaining(self._seekable()) or 0)
        else:
            unread(self._stream, header)
            yield from self._coded(WAV)

    def _plain(self, stored: wav.Samples) -> Items:
        if self._track:
            raise ConfigError(f"it has no audio track {self._track}, only 1, counted from 0")
        rate, channels, encoding, instant_bytes, big_endian, size = stored
        length = (size or remaining(self._stream) or 0) // max(instant_bytes, 1)
        self._begun = True
        yield Opening(rate, channels, length or None, str(encoding), is_plain=True)
        stream, held, ended, left = self._stream, b"", False, 1 << 62 if size is None else size
        while not ended:
            if not left and self._goes_on():
                self._report.note("its header states too short a length, so the samples past that are read too")
                size, left = None, 1 << 62
            data = (stream.read1 if isinstance(stream, Pipe) else stream.read)(min(left, _BLOCK_BYTES)) if left else b""
            left, held = left - len(data), held + data
            count, is_followed = wav.before_next_file(held, ended=not data)
            if ended := is_followed or not data:
                unread(stream, held[count:])
                self._report.damaged |= size is not None and (left > 0 or is_followed)
            if count := count - count % instant_bytes:
                self._report.seconds += count / instant_bytes / rate
                yield Block(held[:count], rate, channels, str(encoding), big_endian)
                held = held[count:]

    def _goes_on(self) -> bool:
        """Whether samples follow a WAV's stated end, as when its recorder crashed."""
        window = peek(self._stream, SEARCH_BYTES)
        rest = window.lstrip(b"\0")
        is_other = (
            wav.filler_bytes(rest) or wav.filler_bytes(window[1:].lstrip(b"\0")) or identify(rest) or locate(window)
        )
        return len(rest) > wav.SCRAP_BYTES and not is_other and may_be_pcm(window)

    def _coded(self, container: Container | None, extent: Extent | None = None) -> Items:
        stream, report = self._seekable(), self._report
        start, head = stream.tell(), peek(stream, SEARCH_BYTES)
        end, stated_end, is_cut = extent or extent_of(stream, cast(Container, container))
        file = Span(stream, start, end, "" if container else self._name)
        file.mended = with_true_size(head[: file.size], file.size)
        try:
            if not (file.mended and file.size <= len(file.mended) + 4):  # on a pipe, sox repeats its header
                report.damaged |= is_cut
                for item in _pyav().read(file, container is not None, self._track, report):
                    self._begun = True
                    yield item
        except UnreadableError as error:
            if not self._begun:
                raise explain(head, container, error) from None
            report.damaged = True
            report.note(f"a part at {report.seconds:.2f} s is left out: {error}", topic="part")
            file.seek(0, io.SEEK_END)
        if start < stated_end >= stream.tell():
            stream.seek(stated_end)
        else:  # its sizes do not account for what follows its last packet, so only other audio matters there
            file.seek(max(file.tell(), 1))
            skip_to_audio(cast(BinaryIO, file), own_sync=head[:4])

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
            copy = cast(BinaryIO, self._owned.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
            shutil.copyfileobj(self._stream, copy)
            copy.seek(0)
            self._stream = copy
        return self._stream


def _pyav() -> Any:
    from streamfront.audio.decoding import coded  # which takes a while, and a plain WAV has no need of it

    return coded
