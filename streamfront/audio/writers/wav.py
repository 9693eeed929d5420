"""WAV files in any of `WIDTHS`, written a block at a time. One of 4 GiB or more becomes RF64 (EBU Tech 3306)."""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.metadata.stored_format import SPEAKERS, WAV_TAGS, StoredFormat
from streamfront.audio.pcm import to_floats
from streamfront.core.audio_format import WIDTHS

Chunks = Sequence[tuple[bytes, bytes]]

LARGEST_SIZE = 0xFFFF_FFFF

_FORMAT_TAGS = {"f32le": 3, "f64le": 3, "alaw": 6, "mulaw": 7}
_GUID_TAIL = bytes.fromhex("0000 0000 1000 8000 00aa 0038 9b71")
_MOVED_BYTES = 1 << 22


@contextmanager
def wav_writer(
    file: BinaryIO, rate: int, channels: int, encoding: str, chunks: Chunks, live: bool, speakers: Sequence[str] = ()
) -> Iterator[Callable[[NDArray[np.float32]], None]]:
    """A function that takes the next samples. If `live`, the file is never sought in, and states no length."""
    width = WIDTHS[encoding]
    about = struct.pack(
        "<HHIIHH", _FORMAT_TAGS.get(encoding, 1), channels, rate, rate * channels * width, channels * width, 8 * width
    )
    if len(speakers) == channels > 2:  # the extensible form says where each loudspeaker stands
        mask = sum(1 << SPEAKERS.index(name) for name in speakers)
        about = b"\xfe\xff" + about[2:] + struct.pack("<HHI", 22, 8 * width, mask) + about[:2] + _GUID_TAIL
    given = dict(chunks).get(b"fmt ", b"")
    about = given if given[2:16] == about[2:16] else about
    head = b"WAVE" + _joined([(b"fmt ", about), *(chunk for chunk in chunks if chunk[0] != b"fmt ")]) + b"data"
    size, unknown = 0, struct.pack("<I", 0xFFFF_FFFF)

    def write(samples: NDArray[np.float32]) -> None:
        nonlocal size
        size += file.write(to_bytes(samples, encoding))
        file.flush()

    file.write(b"RIFF" + unknown + head + unknown)
    yield write
    if live:
        return
    file.write(bytes(size % 2))
    whole = len(head) + 4 + size + size % 2
    header = b"RIFF" + struct.pack("<I", whole & 0xFFFF_FFFF) + head + struct.pack("<I", size & 0xFFFF_FFFF)
    if whole >= LARGEST_SIZE:
        sizes = _joined([(b"ds64", struct.pack("<QQQI", whole + 36, size, size // (channels * width), 0))])
        _move(file, len(header), len(sizes))
        header = b"RF64" + unknown + head[:4] + sizes + head[4:] + unknown
    file.seek(0)
    file.write(header)
    file.seek(0, io.SEEK_END)


def tag_chunks(like: StoredFormat) -> Chunks:
    """An INFO list of the tags that a WAV has names for, and an ID3 tag if there is more to keep."""
    texts = [(WAV_TAGS[name], text.encode() + b"\0") for name, text in like.tags.items() if name in WAV_TAGS]
    chunks = [(b"LIST", b"INFO" + _joined(texts))] if texts else []
    if len(texts) < len(like.tags) or like.pictures or like.chapters:
        from streamfront.audio.writers.coded import id3_tag

        chunks.append((b"id3 ", id3_tag(like)))
    return chunks


def to_bytes(samples: NDArray[np.float32], encoding: str) -> bytes:
    """Interleaved samples. Those that become integers must lie within full scale."""
    width = WIDTHS[encoding]
    if encoding in ("f32le", "f64le"):
        return samples.astype(f"<f{width}").tobytes()
    if encoding in ("mulaw", "alaw"):
        codes = np.argsort(levels := to_floats(bytes(range(256)), encoding), kind="stable")
        steps = (levels[codes[1:]] + levels[codes[:-1]]) / 2
        return codes[np.searchsorted(steps, samples.ravel(), "right")].astype(np.uint8).tobytes()
    integers = np.rint(samples.astype(np.float64).ravel() * 2 ** (8 * width - 1)).astype("<i4")
    return (integers + 128 * (encoding == "u8")).view(np.uint8).reshape(-1, 4)[:, :width].tobytes()


def _joined(chunks: Chunks) -> bytes:
    return b"".join(name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) for name, data in chunks)


def _move(file: BinaryIO, start: int, distance: int) -> None:
    """Make room for RF64's sizes. Room left in every header would break the programs that skip 44 bytes."""
    end = file.seek(0, io.SEEK_END)
    while end > start:
        file.seek(at := max(end - _MOVED_BYTES, start))
        piece = file.read(end - at)
        file.seek(at + distance)
        file.write(piece)
        end = at
