"""What a file holds besides its audio, so that a cleaned copy can be stored alike."""

import io
import re
import struct
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import BinaryIO, NamedTuple, cast

import soundfile

from streamfront.audio.containers import wav
from streamfront.audio.containers.identify import MP3, MP4, OGGS, SEARCH_BYTES, WAV, locate
from streamfront.audio.containers.pipes import Pipe, Span
from streamfront.audio.decoding import ffmpeg
from streamfront.audio.decoding.ffmpeg_reader import path_for
from streamfront.audio.decoding.mp3_stderr import hushed

_MOST_BYTES = 16 << 20
_OF_THE_SAMPLES = b"data", b"fact", b"ds64", b"JUNK", b"junk", b"PAD ", b"FLLR", b"PEAK", b"levl", b"MD5 "
_FLAC_TAGS = 2, 4, 5, 6  # an application's block, the comments, the cue sheet and a picture
_OF_THE_CONTAINER = "encoder", "major_brand", "minor_version", "compatible_brands", "handler_name", "vendor_id"


class StoredFormat(NamedTuple):
    container: str = "wav"
    """The nearest of those that can be written."""
    encoding: str = "s16le"
    """One of `WIDTHS`."""
    tags: Mapping[str, str] = {}
    """Text, by ffmpeg's names, such as title and artist. Any container can take these."""
    blocks: Sequence[tuple[bytes, bytes]] = ()
    """A WAV's chunks or a FLAC's metadata blocks, each after its type, which only the same container can take."""
    unkept: str | None = None
    """What the tags and blocks leave out, if anything is known to be."""


def describe(stream: BinaryIO | Pipe, start: int, encoding: str, limits: ffmpeg.DecoderLimits | None) -> StoredFormat:
    """The format of the file at `start`. The stream is left where it was."""
    if isinstance(stream, Pipe):
        return StoredFormat(encoding=encoding, unkept="any tags, since it is piped")
    position = stream.tell()
    try:
        file = Span(stream, start, stream.seek(0, io.SEEK_END))
        file.seek(0)
        head = file.read(SEARCH_BYTES)
        kind = (locate(head) or (MP3 if head.startswith(b"ID3") else None,))[0]
        if head.startswith(b"fLaC"):
            return StoredFormat("flac", encoding, _sndfile_tags(file), _flac_blocks(file))
        if kind is WAV:
            return StoredFormat("wav", encoding, _sndfile_tags(file), _wav_chunks(file))
        ogg = "opus" if b"OpusHead" in head[:64] else "ogg"
        container = "mp3" if kind is MP3 else "m4a" if kind is MP4 else ogg if kind in OGGS else "wav"
        if not ffmpeg.program():
            return StoredFormat(container, encoding, _sndfile_tags(file))
        tags, has_picture = _ffmpeg_tags(file, limits)
        return StoredFormat(container, encoding, tags, unkept="its picture" if has_picture else None)
    finally:
        stream.seek(position)


def _wav_chunks(file: Span) -> list[tuple[bytes, bytes]]:
    file.seek(0)
    stored, header = wav.read_header(cast(BinaryIO, file))
    chunks: list[tuple[bytes, bytes]] = []
    at, left = 12, _MOST_BYTES
    while stored and not stored.big_endian and len(chunks) < wav.MAX_CHUNKS and at + 8 <= file.size:
        file.seek(at)
        name, size = struct.unpack("<4sI", file.read(8))
        if name == b"data" and at + 8 == len(header):
            size = file.size if stored.size is None else stored.size
        elif name == b"RIFF" or size > min(left, file.size - at - 8) or not re.fullmatch(rb"[ -~]{4}", name):
            break
        elif name not in _OF_THE_SAMPLES and (stored.encoding or name != b"fmt "):
            chunks.append((name, file.read(size)))
            left -= size
        at += 8 + size + size % 2
    return chunks


def _flac_blocks(file: Span) -> list[tuple[bytes, bytes]]:
    file.seek(4)
    blocks, is_last = [], False
    while not is_last and file.tell() < 2 * _MOST_BYTES and len(header := file.read(4)) == 4:
        is_last, kind, content = header[0] > 127, header[0] & 127, file.read(int.from_bytes(header[1:]))
        if kind in _FLAC_TAGS:
            blocks.append((bytes([kind]), content))
    return blocks


def _sndfile_tags(file: Span) -> dict[str, str]:
    file.seek(0)
    with suppress(soundfile.LibsndfileError), hushed()(lambda: soundfile.SoundFile(file))() as sound:
        return {name.removesuffix("number"): text for name, text in sound.copy_metadata().items()}
    return {}


def _ffmpeg_tags(file: Span, limits: ffmpeg.DecoderLimits | None) -> tuple[dict[str, str], bool]:
    """The tags of the file and of its first audio track, and whether it has a picture."""
    with ExitStack() as stack, tempfile.TemporaryFile() as log:
        file.seek(0)
        path, shared = path_for(file, stack)
        arguments = ["-i", f"file:{path}", "-map_metadata", "0", "-map_metadata", "0:s:a:0", "-f", "ffmetadata", "-"]
        with ffmpeg.running(arguments, cast(BinaryIO, log), limits, shared) as process:
            text = cast(BinaryIO, process.stdout).read(_MOST_BYTES).decode(errors="replace")
        log.seek(0)
        has_picture = b"attached pic" in log.read(_MOST_BYTES)
    pairs = re.findall(r"^((?:\\.|[^\\=;\n])+)=((?:\\.|[^\\\n])*)", re.split(r"(?<!\\)\n\[", text)[0], re.M | re.S)
    tags = {re.sub(r"\\(.)", r"\1", name).lower(): re.sub(r"(?s)\\(.)", r"\1", value) for name, value in pairs}
    return {name: value for name, value in tags.items() if name not in _OF_THE_CONTAINER}, has_picture
