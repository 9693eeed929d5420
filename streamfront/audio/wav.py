"""The header of a WAV file, for what libsndfile leaves undone: pipes, and lengths that were never filled in."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from streamfront.audio.pipes import Pipe

MAX_CHUNKS = 256
MAX_HEADER_BYTES = 8 << 20

_EXTENSIBLE = 0xFFFE
_SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
"""libsndfile's name for each format tag and sample width."""


class Samples(NamedTuple):
    """How a run of interleaved samples is stored."""

    sample_rate: int
    channels: int
    subtype: str | None
    """libsndfile's name for the encoding; `None` unless it is plain PCM, float or G.711."""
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
    subtype = _SUBTYPES.get((tag, width)) if instant_bytes == channels * width else None
    # A size of 0 is true only if the RIFF size shows that other chunks follow.
    unknown = _is_placeholder(size) or (size == 0 and (riff_size + 8 <= offset or _is_placeholder(riff_size)))
    return Samples(rate, channels, subtype, instant_bytes, order == ">", None if unknown else size)


def _is_placeholder(size: int) -> bool:
    """Programs that cannot go back to fill in the length write about 2 GiB (sox, arecord) or 4 GiB (ffmpeg)."""
    return abs(size - 2**31) <= 1 << 16 or 0 < 2**32 - size <= 1 << 16
