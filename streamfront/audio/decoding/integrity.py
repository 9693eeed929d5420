"""What the decoders pass over in silence: in an Ogg's pages (RFC 3533), and in an MP4's boxes (ISO/IEC 14496-12)."""

import io
import itertools
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from streamfront.audio.containers.pipes import Span, peek, skip_to
from streamfront.audio.decoding.timestamps import TOLERANCE_S

_OPENING = b"OggS\0\x02"
_LONGEST_PAGE_BYTES = 1 << 16
_TRAILER_BYTES = 2048
_PAGE = struct.Struct("<4s2xq12xB")  # magic, position in samples, count of segments


def skip_ogg(stream: BinaryIO) -> None:
    """Move past the pages that open a file, one for each of its tracks, and on past its last, or to another opening."""
    while peek(stream, len(_OPENING)) == _OPENING:
        _read_page(stream)
    skip_to(stream, rb"OggS\0[\x02\x04\x05]")
    while re.match(rb"OggS\0[^\x02]", peek(stream, len(_OPENING))):
        _read_page(stream)


def ogg_has_holes(stream: Span) -> bool:
    """Whether a Vorbis or Opus file's clock runs ahead of its packets, as when a call's pauses were not sent."""
    head = stream.read(64).ljust(64)
    if head[28:35] == b"\x01vorbis":
        rate, packet_samples = int.from_bytes(head[40:44], "little"), 2 ** (head[56] >> 4) / 2
    else:  # an Opus encoder keeps to one length of packet, but for the last
        lengths = (samples / packets for (samples, packets), _ in itertools.pairwise(_timed_pages(stream)))
        rate, packet_samples = 48_000, min(lengths, default=5760)
    unfilled = sum(max(samples - packets * packet_samples, 0) for samples, packets in _timed_pages(stream))
    return unfilled > TOLERANCE_S * rate


def ogg_is_cut(stream: Span) -> bool:
    stream.seek(-_LONGEST_PAGE_BYTES, io.SEEK_END)
    return not re.search(rb"OggS\0[\x04-\x07]", stream.read())


def mp4_is_broken(stream: Span) -> bool:
    """Whether its boxes stop well short of its end. ffmpeg takes a damaged fragment for the last."""
    while (header := stream.read(16))[4:8].isalnum():
        size = int.from_bytes(header[:4]) or stream.size
        stream.seek(max(int.from_bytes(header[8:]) if size == 1 else size, 8) - len(header), io.SEEK_CUR)
    return stream.size - stream.tell() > _TRAILER_BYTES


def _timed_pages(stream: Span) -> Iterator[tuple[int, int]]:
    """For each page of sound but the first: the samples that its position adds, and its count of packets."""
    before = stream.seek(0)
    while page := _read_page(stream):
        position, packets = page
        if packets and before > 0:
            yield position - before, packets
        before = position if packets else before


def _read_page(stream: BinaryIO | Span) -> tuple[int, int] | None:
    """The position at the page's end, and how many packets end on it."""
    magic, position, segments = _PAGE.unpack(stream.read(_PAGE.size).ljust(_PAGE.size))
    if magic != b"OggS":
        return None
    sizes = stream.read(segments)
    stream.seek(stream.tell() + sum(sizes))
    return position, len(sizes) - sizes.count(255)
