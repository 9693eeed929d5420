"""The sizes that files state for themselves. Decoders ignore, or misread, whatever is joined on past them."""

import io
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

from streamfront.audio.containers import mpeg
from streamfront.audio.containers.identify import (
    AAC,
    AC3,
    DTS,
    FLAC,
    MP3,
    NEXT_FILE,
    OGGS,
    SEARCH_BYTES,
    TS_PACKET,
    Container,
    locate,
    skip_to_audio,
)
from streamfront.audio.containers.pipes import peek, skip_to

_HEAD_BYTES = 1024
_PLACEHOLDER = 0x7F00_0000  # a program that writes to a pipe states this much, or more


class Extent(NamedTuple):
    """Where a file ends, among the bytes of a stream."""

    end: int
    """At the start of the next file, or the end of the stream."""
    stated_end: int
    """As far as its own sizes lead."""
    is_cut: bool


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _sphere_bytes(header: bytes) -> int:
    fields = dict(re.findall(rb"(\w+) -i (\d{1,18})\b", header))
    count, channels, width = (
        int(fields.get(name, 1)) for name in (b"sample_count", b"channel_count", b"sample_n_bytes")
    )
    return _HEAD_BYTES + count * channels * width


def _element_bytes(name: bytes, rest: bytes) -> int:
    """In EBML (RFC 8794) a size's leading zeros give its width. An element of unknown size is stepped into."""
    width = 9 - rest[0].bit_length()
    unknown = (1 << 7 * width) - 1
    return len(name) + width + (int.from_bytes(rest[:width]) & unknown) % unknown


_PIECES: dict[str, dict[bytes, Callable[..., int]]] = {
    "WAV": {rb"RIFF(....)WAVE": lambda size: 8 + _little(size)},
    "FLAC": {rb"fLaC": lambda: 4, rb"[\0-\x06\x80-\x86](...)": lambda size: 4 + int.from_bytes(size)},
    "AIFF": {rb"FORM(....)": lambda size: 8 + int.from_bytes(size)},
    "AVI": {rb"RIFF(....)AVI": lambda size: 8 + _little(size)},
    "AU": {
        rb"\.snd(....)(....)": lambda offset, size: int.from_bytes(offset) + int.from_bytes(size),
        rb"dns\.(....)(....)": lambda offset, size: _little(offset) + _little(size),
    },
    "CAF": {rb"caff": lambda: 8, rb"[a-z]{4}(\0\0.{6})": lambda size: 12 + int.from_bytes(size)},
    "Wave64": {rb"riff.{12}(.{8})": _little},
    "NIST SPHERE": {rb"NIST_1A(.*)": _sphere_bytes},
    "M4A/MP4": {rb"(?:\0\0\0\x01\w{4}(.{8})|(?=....\w{4})(....))": lambda long, size: int.from_bytes(long or size)},
    "Ogg": {rb"OggS\0.{21}(.)(.*)": lambda count, sizes: 27 + count[0] + sum(sizes[: count[0]])},
    "WavPack": {rb"wvpk(....)": lambda size: 8 + _little(size)},
    "FLV": {rb"FLV\x01": lambda: 13, rb"[\x08\x09\x12](...)": lambda size: 15 + int.from_bytes(size)},
    "MPEG-TS": {rb"((?:(?:....)??%s)+)" % TS_PACKET: len, rb"(.{1,187}?)(?:%s){2}" % TS_PACKET: len},
    "WMA": {rb"(?:[06]\x26\xb2\x75|\x90\x08\0\x33).{12}(.{8})": _little},
    "WebM/Matroska": {rb"([\x10-\x1f]...|[\xa0\xa3\xa7\xab\xbf\xe7\xec])([^\0].{0,7})": _element_bytes},
}
"""For each container, how the pieces of a file start, and their size in bytes from what that start holds."""


def extent_of(stream: BinaryIO, container: Container) -> Extent:
    """That of the file which starts where the stream stands."""
    start, size = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.seek(start)
    if container in (MP3, AAC):
        whole = last = start
        for last in mpeg.run_ends(stream):
            whole = last if last <= size else whole
        return Extent(whole if whole > start else size, whole, last > size)
    if container in OGGS:  # past the pages that open it, one for each track, to the next that opens a file
        skip_to(stream, rb"OggS\0[^\x02]")
        skip_to(stream, rb"OggS\0\x02")
    elif container.once:
        stream.read(1)
        skip_to(stream, container.magic)
    end, stated, last_head = stream.tell() if stream.tell() > start else size, start, b""
    for stated, last_head in _pieces(stream, start, end, "Ogg" if container in OGGS else container.name):  # noqa: B007
        pass
    if container in (
        FLAC,
        AC3,
        DTS,
    ):  # the last frame would take in whatever follows, and no frame holds another format
        stream.seek(stated)
        end = min(end, stated + skip_to_audio(stream, own_sync=peek(stream, 2)))
    elif start < stated < end:  # crashes leave false sizes, so it runs on until other audio starts
        stream.seek(stated)
        found = locate(following := peek(stream, SEARCH_BYTES))
        is_followed = mpeg.tag_bytes(following) or (
            found and found[0] != container and not following[: found[1]].strip(b"\0")
        )
        end = stated if is_followed else min(end, stated + skip_to(stream, NEXT_FILE))
    lacks_last_page = container in OGGS and stated == end and not last_head[5] & 4
    return Extent(end, min(stated, end), lacks_last_page or 1 < stated - end < _PLACEHOLDER - (end - start))


def _pieces(stream: BinaryIO, position: int, end: int, name: str) -> Iterator[tuple[int, bytes]]:
    """Step through a file by the sizes that it states: each piece's end and head. The last may go past the file's."""
    while position < end:
        stream.seek(position)
        head, kinds = stream.read(_HEAD_BYTES), _PIECES.get(name, {}).items()
        sizes = (size(*found.groups()) for start, size in kinds if (found := re.match(start, head, re.DOTALL)))
        if not (step := next(sizes, 0)):
            return
        yield (position := position + step), head


def with_true_size(head: bytes, size: int) -> bytes:
    """The header of an AIFF, CAF or Wave64 of `size` bytes that was written to a pipe, with its length filled in."""
    if found := re.match(rb"FORM\0{4}(AIF.*?SSND)\0{4}", head, re.DOTALL):
        return b"FORM" + (size - 8).to_bytes(8)[4:] + found[1] + (size - found.end()).to_bytes(8)[4:]
    if found := re.match(rb"(caff.*?data)(?:\xff{8}|\0{7}\x04(?!....[a-z]{4}\0\0\0)|.{8}(?=....\Z))", head, re.DOTALL):
        return found[1] + (size - found.end()).to_bytes(8)
    if found := re.match(rb"(riff.{12})(?:\0{8}|\xff{7}.)(.*?data\xf3\xac.{10}).{8}", head, re.DOTALL):
        return found[1] + size.to_bytes(8, "little") + found[2] + (size - found.end() + 24).to_bytes(8, "little")
    return b""
