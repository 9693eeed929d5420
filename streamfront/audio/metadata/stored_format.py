"""A file's container, type of sample, and tags."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

WAV_TAGS = {"title": b"INAM", "artist": b"IART", "album": b"IPRD", "comment": b"ICMT", "date": b"ICRD"}
WAV_TAGS |= {"genre": b"IGNR", "copyright": b"ICOP", "track": b"ITRK", "software": b"ISFT"}


class StoredFormat(NamedTuple):
    container: str = "wav"
    """The nearest of those that can be written."""
    encoding: str = "s16le"
    """One of `WIDTHS`."""
    tags: Mapping[str, str] = {}
    """Text, by FFmpeg's names, such as title and artist."""
    blocks: Sequence[tuple[bytes, bytes]] = ()
    """A WAV's chunks or a FLAC's metadata blocks, each after its type, which only the same container can take."""
