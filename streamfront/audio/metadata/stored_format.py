"""A file's container, type of sample, tags, pictures and chapters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

SPEAKERS = "FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"
"""By FFmpeg's names, in the order of the bits of a WAV's channel mask."""
WAV_TAGS = {"title": b"INAM", "artist": b"IART", "album": b"IPRD", "comment": b"ICMT", "date": b"ICRD"}
WAV_TAGS |= {"genre": b"IGNR", "copyright": b"ICOP", "track": b"ITRK"}

_NAMED_BLOCKS = {b"bext": "its bext chunk", b"iXML": "its iXML chunk", b"cart": "its cart chunk", b"smpl": "its loops"}
_NAMED_BLOCKS |= {b"\x02": "an application's block", b"\x05": "its cue sheet", b"cue ": "its markers"}


class Picture(NamedTuple):
    data: bytes
    codec: str
    width: int
    height: int
    tags: Mapping[str, str]


class StoredFormat(NamedTuple):
    container: str = "wav"
    """The nearest of those that can be written."""
    encoding: str = "s16le"
    """One of `WIDTHS`."""
    tags: Mapping[str, str] = {}
    """Text, by FFmpeg's names, such as title and artist."""
    blocks: Sequence[tuple[bytes, bytes]] = ()
    """A WAV's chunks or a FLAC's metadata blocks, each after its type, which only the same container can take."""
    speakers: Sequence[str] = ()
    """Where each channel belongs, if the file says so."""
    pictures: Sequence[Picture] = ()
    chapters: Sequence[Any] = ()
    """As PyAV gives them."""
    is_lossy: bool = False

    def missing_from(self, copy: "StoredFormat") -> list[str]:
        """What this has and the copy has not, in words."""
        texts = {text.strip() for text in copy.tags.values()}  # a format may have its own name for a tag
        lost = [
            f"the tag {name}" for name, text in self.tags.items() if name not in copy.tags and text.strip() not in texts
        ]
        lost += ["a picture"] * (len(copy.pictures) < len(self.pictures))
        lost += ["its chapters"] * (len(copy.chapters) < len(self.chapters))
        kept = {name for name, _ in copy.blocks}
        return lost + [words for name, words in _NAMED_BLOCKS.items() if name in dict(self.blocks) and name not in kept]
