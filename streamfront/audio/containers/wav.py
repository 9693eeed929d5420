"""The header of a WAV, which may come from a pipe or a socket, and whose length may never have been filled in."""

import re
import struct
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from streamfront.audio.containers.mpeg import tag_bytes
from streamfront.audio.containers.pipes import Pipe

MAX_CHUNKS = 256
MAX_HEADER_BYTES = 8 << 20

SCRAP_BYTES = 2048
"""So many stray bytes may lie between files. More are probably audio, which must not vanish."""

_NEXT_FILE = re.compile(rb"RIFF....WAVE", re.DOTALL)
_PERHAPS_NEXT_FILE = re.compile(rb"R(I(F(F(.{0,3}|....(W(AV?)?)?))?)?)?\Z", re.DOTALL)
_EXTENSIBLE = 0xFFFE
_ENCODINGS = {
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}
"""By format tag and sample width."""


class Samples(NamedTuple):
    """How a run of interleaved samples is stored."""

    sample_rate: int
    channels: int
    encoding: str | None
    """One of `pcm.WIDTHS`, but for the byte order; `None` if the samples are compressed or padded."""
    instant_bytes: int
    """The bytes of one instant, over all channels."""
    big_endian: bool = False
    size: int | None = None
    """The length in bytes; `None` if the samples run to the end of the stream."""


def read_header(stream: BinaryIO | Pipe) -> tuple[Samples | None, bytes]:
    """Read up to the first sample, and give the bytes that this took too.

    `None` means that the header is cut off, damaged or unreasonably long.
    """
    taken: list[bytes] = []

    def read(size: int) -> bytes:
        taken.append(stream.read(size))
        return taken[-1]

    return _parse(read), b"".join(taken)


def before_next_file(data: bytes | bytearray, ended: bool) -> tuple[int, bool]:
    """How many of these bytes surely come before the next WAV's header, and whether one starts there.

    A header ends the samples before it, since one that was written before its audio has no true length.
    """
    if found := _NEXT_FILE.search(data):
        return found.start(), True
    begun = None if ended else _PERHAPS_NEXT_FILE.search(data, max(len(data) - 11, 0))
    return begun.start() if begun else len(data), False


def filler_bytes(head: bytes) -> int:
    """The size of the padding, tag or chunk that starts here, after a WAV's samples, or 0."""
    is_chunk = re.match(rb"(?!RIFF|RF64)\w[\w ]{3}...\0", head, re.DOTALL)
    chunk = 8 + int.from_bytes(head[4:8], "little") if is_chunk else 0
    return len(head) - len(head.lstrip(b"\0")) or tag_bytes(head) or chunk


def _parse(read: Callable[[int], bytes]) -> Samples | None:
    riff = read(12)
    order = ">" if riff.startswith(b"RIFX") else "<"
    offset, chunks = 12, {}
    try:
        (riff_size,) = struct.unpack_from(f"{order}I", riff, 4)
        for _ in range(MAX_CHUNKS):
            name, size = struct.unpack(f"{order}4sI", read(8))
            offset += 8
            if name == b"data":
                break
            offset += size + size % 2
            if offset > MAX_HEADER_BYTES:
                return None
            chunks[name] = read(size + size % 2)[:40]
        else:
            return None
        tag, channels, rate, _, instant_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            riff_size, size = struct.unpack_from("<QQ", chunks[b"ds64"])
    except (struct.error, KeyError):
        return None
    width = -(-bits // 8)
    encoding = _ENCODINGS.get((tag, width)) if instant_bytes == channels * width else None
    # A size of 0 is true only if the RIFF size shows that other chunks follow.
    unknown = _is_placeholder(size) or (size == 0 and (riff_size + 8 <= offset or _is_placeholder(riff_size)))
    return Samples(rate, channels, encoding, instant_bytes, order == ">", None if unknown else size)


def _is_placeholder(size: int) -> bool:
    """Programs that cannot go back to fill in the length write about 2 GiB (sox, arecord) or 4 GiB (ffmpeg)."""
    return abs(size - 2**31) <= 1 << 16 or 0 < 2**32 - size <= 1 << 16
