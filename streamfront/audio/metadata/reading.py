"""Read a file's `StoredFormat`. A WAV's chunks and a FLAC's blocks are also kept as they stand."""

import io
import re
import struct
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import TYPE_CHECKING, BinaryIO, cast

from streamfront.audio.containers import wav
from streamfront.audio.containers.identify import SEARCH_BYTES, WAV, locate
from streamfront.audio.containers.pipes import Span
from streamfront.audio.metadata.stored_format import SPEAKERS, WAV_TAGS, Picture, StoredFormat
from streamfront.errors import AudioError

if TYPE_CHECKING:
    from av import AudioStream
    from av.container import InputContainer

OpenTrack = Callable[[Span], AbstractContextManager["AudioStream"]]

_MOST_BYTES = 32 << 20
_OF_THE_SAMPLES = b"data", b"fact", b"ds64", b"JUNK", b"junk", b"PAD ", b"FLLR", b"PEAK", b"levl", b"MD5 "
_OF_THE_CODING = (
    r"encoder|software|(major|minor|compatible)_.*|handler_name|vendor_id|duration|itunsmpb|waveformatext.*"
)
_SILENT_WAV = struct.pack("<4sI8sIHHIIHH4sI2x", b"RIFF", 0, b"WAVEfmt ", 16, 1, 1, 8000, 16_000, 2, 16, b"data", 2)
_CONTAINERS = {"mov": "m4a", "mp3": "mp3", "flac": "flac", "ogg": "ogg"}


def describe(file: Span, open_track: OpenTrack) -> StoredFormat:
    """All but the `encoding`, which only decoding tells."""
    found = locate(head := file.read(SEARCH_BYTES))
    if not found or found[0] is not WAV:
        return _by_ffmpeg(file, open_track)._replace(blocks=_flac_blocks(file) if head.startswith(b"fLaC") else ())
    file.seek(0)
    stored, _ = wav.read_header(cast(BinaryIO, file))
    if not stored or stored.big_endian:
        return StoredFormat()
    file.seek(12)
    chunks = [one for one in _chunks(file, stored.size) if stored.encoding or one[0] != b"fmt "]
    lists = (Span(io.BytesIO(data), 4, len(data)) for name, data in chunks if name + data[:4] == b"LISTINFO")
    info = {name: _text(text.partition(b"\0")[0]) for one in lists for name, text in _chunks(one)}
    info.setdefault(b"ITRK", info.get(b"IPRT", ""))
    about = dict(chunks).get(b"fmt ", b"")
    mask = int.from_bytes(about[20:24], "little") if about.startswith(b"\xfe\xff") else 0
    speakers = [name for bit, name in enumerate(SPEAKERS) if mask >> bit & 1]
    id3 = StoredFormat()
    for tag in [data for name, data in chunks if name.lower() == b"id3 "][:1]:  # alone, or FFmpeg prefers the INFO list
        alone = _SILENT_WAV + b"id3 " + struct.pack("<I", len(tag)) + tag
        id3 = _by_ffmpeg(Span(io.BytesIO(alone), 0, len(alone)), open_track)
    tags = {key: info[name] for key, name in WAV_TAGS.items() if info.get(name)} | dict(id3.tags)
    return id3._replace(tags=tags, blocks=chunks, speakers=speakers, is_lossy=False)


def _text(data: bytes) -> str:
    """A WAV does not name its tags' encoding."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _chunks(file: Span, samples_bytes: int | None = None) -> list[tuple[bytes, bytes]]:
    """The RIFF chunks from here on, but for those that only fit the samples."""
    chunks, left = list[tuple[bytes, bytes]](), _MOST_BYTES
    for _ in range(wav.MAX_CHUNKS):
        (name, size), start = struct.unpack("<4sI", file.read(8).ljust(8, b"\0")), file.tell()
        if name == b"data":
            size = file.size if samples_bytes is None else samples_bytes
        elif name == b"RIFF" or size > min(left, file.size - start) or not re.fullmatch(rb"[ -~]{4}", name):
            break
        elif name not in _OF_THE_SAMPLES:
            chunks.append((name, file.read(size)))
            left -= size
        file.seek(start + size + size % 2)
    return chunks


def _by_ffmpeg(file: Span, open_track: OpenTrack) -> StoredFormat:
    from av.stream import Disposition

    with suppress(AudioError), open_track(file) as audio:
        container = cast("InputContainer", audio.container)
        name = container.format.name.partition(",")[0]
        tags = {key.lower(): text for key, text in (audio.metadata | container.metadata).items()}
        tags = {
            key: text for key, text in tags.items() if text not in ("", "und") and not re.fullmatch(_OF_THE_CODING, key)
        }
        covers = [
            one for one in container.streams.video if Disposition.attached_pic in one.disposition and one.codec_context
        ]
        packets = zip(covers, container.demux(covers), strict=False)
        pictures = [
            Picture(bytes(packet), one.codec.name, one.width, one.height, one.metadata) for one, packet in packets
        ]
        speakers = [one.name for one in audio.layout.channels]
        return StoredFormat(
            "opus" if name == "ogg" and audio.codec.canonical_name == "opus" else _CONTAINERS.get(name, "wav"),
            tags=tags,
            speakers=speakers if {*speakers} <= {*SPEAKERS} else (),
            pictures=pictures,
            chapters=container.chapters(),
            is_lossy=not audio.codec.lossless,
        )
    return StoredFormat()


def _flac_blocks(file: Span) -> list[tuple[bytes, bytes]]:
    file.seek(4)
    blocks, is_last = [], False
    while not is_last and file.tell() < _MOST_BYTES and len(header := file.read(4)) == 4:
        is_last, kind, content = header[0] > 127, header[0] & 127, file.read(int.from_bytes(header[1:]))
        if kind in (2, 4, 5, 6):  # an application's block, the comments, the cue sheet and a picture
            blocks.append((bytes([kind]), content))
    return blocks
