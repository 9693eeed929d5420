"""Tell a recording's format from its bytes. Its name is not trusted."""

import re
from typing import BinaryIO, NamedTuple

from streamfront.audio.containers import mpeg
from streamfront.audio.containers.pipes import Pipe, unread

HEAD_BYTES = 36
"""Enough for `identify` to know any format that has a header."""

SEARCH_BYTES = 1 << 14
"""Enough for `locate`."""


class Container(NamedTuple):
    name: str
    magic: bytes
    """A regular expression for the start of the file, which no real PCM spells."""
    once: bool = True
    """Whether the magic comes only once in a file, so that a second one is the start of another file."""


WAV = Container("WAV", rb"R(IFF|IFX|F64)....WAVE")
SPHERE = Container("NIST SPHERE", rb"NIST_1A")
OGG = Container("Ogg", rb"OggS\0", once=False)
OGGS = (Container("Ogg FLAC", rb"OggS.{24}\x7fFLAC"), Container("Ogg Speex", rb"OggS.{24}Speex"), OGG)
MP3 = Container("MP3", rb"ID3[\x02-\x04]\0", once=False)
AAC = Container("AAC", rb"ADIF", once=False)
MP4 = Container("M4A/MP4", rb"\0\0\0.ftyp")
WEBM = Container("WebM/Matroska", rb"\x1a\x45\xdf\xa3.{1,8}\x42[\x82\x86]")
FLAC = Container("FLAC", rb"fLaC[\0\x80]\0\0\x22")
AC3 = Container("AC-3", rb"\x0b\x77...(.)(.{58,4090}?\x0b\x77...\1){2}", once=False)
DTS = Container("DTS", rb"\x7f\xfe\x80\x01[\xfc-\xff]", once=False)
TS_PACKET = rb"G[\0-\x1f\x40-\x5f].[\x10-\x3f].{184}"
MPEG_TS = Container("MPEG-TS", rb".{0,187}?(%s){8}|(....%s){8}" % (TS_PACKET, TS_PACKET), once=False)

CONTAINERS = (
    WAV,
    FLAC,
    MP3,
    *OGGS,
    SPHERE,
    Container("AIFF", rb"FORM....AIF[FC]"),
    Container("AU", rb"\.snd\0.{7}\0\0\0"),
    Container("AU", rb"dns\....\0.{5}\0\0\0"),
    Container("CAF", rb"caff\0\x01\0\0"),
    Container("Wave64", rb"riff\x2e\x91\xcf\x11"),
    MP4,
    Container("QuickTime", rb"\0...(moov|mdat|wide|free|moof)", once=False),
    WEBM,
    AAC,
    Container("AMR", rb"#!AMR(-WB)?\n"),
    Container("WMA", rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11"),
    Container("AVI", rb"RIFF....AVI "),
    Container("FLV", rb"FLV\x01.\0\0\0\x09"),
    Container("WavPack", rb"wvpk", once=False),
    AC3,
    DTS,
    Container("TTA", rb"TTA1\x01\0.\0"),
    Container("Monkey's Audio", rb"MAC .[\x0e\x0f]", once=False),
    Container("MPEG-PS", rb"\0\0\x01\xba[\x21-\x7f]", once=False),
    MPEG_TS,
)

NEXT_FILE = b"|".join([rb"OggS\0\x02", MP3.magic + rb"\0\0", *(one.magic for one in CONTAINERS if one.once)])
"""A regular expression for the start of a file, sure enough to be looked for among other bytes."""

_STARTS = (
    NEXT_FILE,
    AC3.magic.replace(b"{2}", b"{4}"),
    TS_PACKET * 8,
    rb"\0\0\x01\xba.{8,17}?\0\0\x01[\xbb-\xff]",
    rb"wvpk...\0[\x02-\x10]\x04",
)
"""With AC-3, MPEG-TS, MPEG-PS and WavPack, whose first piece is like any other, and may lie inside another file."""


def identify(head: bytes) -> Container | None:
    """The container whose magic starts these bytes, if any."""
    return next((container for container in CONTAINERS if re.match(container.magic, head, re.DOTALL)), None)


def locate(head: bytes) -> tuple[Container, int] | None:
    """As `identify`, with an offset: it sees past padding, and finds MP3 and AAC by their frames."""
    for offset in sorted({0, len(head) - len(head.lstrip(b"\0"))}):
        if container := identify(head[offset:]):
            return container, offset
    start = mpeg.first_frame(head)
    return None if start is None else (AAC if mpeg.is_adts(head[start:]) else MP3, start)


def skip_to_audio(stream: BinaryIO | Pipe, own_sync: bytes = b"") -> int:
    """Move to the next file or chain of bare frames, or else to the end. Gives the distance.

    `own_sync` starts each piece of the file that is being left, and so starts no other.
    """
    data, distance = b"", 0
    while piece := stream.read(min(SEARCH_BYTES + distance, 1 << 20)):
        data, distance = data[-SEARCH_BYTES:] + piece, distance + len(piece)
        others = data.replace(own_sync, b"?" * len(own_sync))
        starts = [found.start() for start in _STARTS if (found := re.search(start, others, re.DOTALL))]
        if starts := [start for start in (*starts, mpeg.first_frame(others)) if start is not None]:
            unread(stream, rest := data[min(starts) :])
            return distance - len(rest)
    return distance
