"""Tell a file's format from its first bytes. Its name is not trusted."""

from __future__ import annotations

import re
from typing import NamedTuple

HEAD_BYTES = 36
"""How much of a file `identify` looks at."""


class Container(NamedTuple):
    name: str
    native: bool
    """Whether libsndfile reads it."""
    magic: bytes
    """A regular expression for the start of the file."""
    suffixes: tuple[str, ...]


WAV = Container("WAV", True, rb"(RIFF|RIFX|RF64)....WAVE", (".wav", ".wave", ".bwf", ".rf64"))
SPHERE = Container("NIST SPHERE", True, rb"NIST_1A", (".sph", ".nist"))
OGG = Container("Ogg", True, rb"OggS\0", (".ogg", ".oga", ".opus"))
CAF = Container("CAF", True, rb"caff\0\x01", (".caf",))
MP3 = Container("MP3", True, rb"ID3[\x02-\x04]\0|\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd][\x10-\xef]", (".mp3",))

CONTAINERS = (
    WAV,
    SPHERE,
    Container("Ogg FLAC", False, rb"OggS.{24}\x7fFLAC", ()),
    Container("Ogg Speex", False, rb"OggS.{24}Speex", (".spx",)),
    OGG,
    MP3,
    Container("FLAC", True, rb"fLaC", (".flac",)),
    Container("AIFF", True, rb"FORM....AIF[FC]", (".aiff", ".aif", ".aifc")),
    Container("AU", True, rb"\.snd|dns\.", (".au", ".snd")),
    CAF,
    Container("Wave64", True, rb"riff\x2e\x91\xcf\x11", (".w64",)),
    Container("M4A/MP4", False, rb"\0...(ftyp|moov|mdat|wide)", (".m4a", ".m4b", ".mp4", ".mov", ".3gp")),
    Container("WebM/Matroska", False, rb"\x1a\x45\xdf\xa3", (".webm", ".weba", ".mka", ".mkv")),
    Container("AAC", False, rb"\xff[\xf0\xf1\xf8\xf9][\x40-\x73]", (".aac",)),
    Container("AMR", False, rb"#!AMR", (".amr",)),
    Container("WMA", False, rb"\x30\x26\xb2\x75\x8e\x66", (".wma",)),
    Container("WavPack", False, rb"wvpk", (".wv",)),
    Container("AVI", False, rb"RIFF....AVI ", (".avi",)),
)


def identify(head: bytes, *, maybe_raw: bool = False) -> Container | None:
    """The container that starts with these bytes, if any.

    Bare MP3 and AAC begin with a sync word that quiet PCM can spell too; `maybe_raw` ignores it.
    """
    if maybe_raw and head.startswith(b"\xff"):
        return None
    return next((container for container in CONTAINERS if re.match(container.magic, head, re.DOTALL)), None)
