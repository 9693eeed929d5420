"""MP3 and bare AAC have no container: each frame's header gives its size (ISO/IEC 11172-3 and 13818-7).

One header proves nothing, since quiet PCM spells them too. A chain of them does.
"""

import io
import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

from streamfront.audio.containers.pipes import peek

_CHAIN = 5
_SYNC = re.compile(rb"\xff(?=[\xe2-\xe5\xf0-\xf5\xf8-\xfd][\x10-\xef])")
_LAYER_2_KBPS = (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384)
_LAYER_3_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_LOW_RATE_KBPS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)


def is_adts(header: bytes) -> bool:
    return header[1] & 6 == 0


def first_frame(data: bytes) -> int | None:
    """Where the first chain of frames begins."""
    stream = io.BytesIO(data)
    for sync in _SYNC.finditer(data):
        start = stream.seek(sync.start())
        ends = list(itertools.islice(_frame_ends(stream), _CHAIN))
        is_chain = len(ends) == _CHAIN or (len(ends) > 2 and ends[-1] >= len(data))
        if is_chain and not _is_a_tone(data[start : ends[0]], data[ends[0] : ends[1]]):
            return start
    return None


def states_its_length(stream: BinaryIO) -> int | None:
    """The count of frames that follow this one, if it is a Xing header."""
    xing = re.search(rb"(?:Xing|Info)\0\0\0[\x01\x03\x05\x07\x09\x0b\x0d\x0f](....)", peek(stream, 64), re.DOTALL)
    return (int.from_bytes(xing[1]) or None) if xing else None


def tag_bytes(head: bytes) -> int:
    """The size of the ID3 or APE tag that starts here, or 0."""
    if re.match(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", head, re.DOTALL):
        return 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    if head.startswith(b"APETAGEX"):
        return 32 + int.from_bytes(head[12:16], "little")
    return 128 if head.startswith(b"TAG") else 0


def run_ends(stream: BinaryIO) -> Iterator[int]:
    """The ends of an unbroken run of frames, or of as many as its first frame states if another file follows."""
    stated = states_its_length(stream)
    for count, end in enumerate(_frame_ends(stream, across_tags=is_adts(peek(stream, 2).ljust(2)))):
        yield end
        if count == stated and first_frame(peek(stream, 1 << 13)) == 0:
            break


def _is_a_tone(frame: bytes, following: bytes) -> bool:
    """A steady tone repeats whatever it spells. Frames of silence repeat too, but are mostly filler."""
    return frame[:4] in frame[1:] or (frame == following and len(set(frame)) > 24)


def _frame_ends(stream: BinaryIO, across_tags: bool = False) -> Iterator[int]:
    """Step from frame to frame, while their layer, rate and count of channels stay the same."""
    position, first = stream.tell(), None
    while header := stream.read(16):
        if size := frame_bytes(header):
            kind = header[1] & 0xFE, header[2] & 0x0C, header[3] >= 0xC0
            if kind != (first := first or kind):
                break
            yield (position := stream.seek(position + size))
        elif across_tags and (size := tag_bytes(header)):
            position = stream.seek(position + size)
        else:
            break


def frame_bytes(header: bytes) -> int:
    """0 if this is no header."""
    if len(header) < 6 or not _SYNC.match(header):
        return 0
    if is_adts(header):
        size = int.from_bytes(header[3:6]) >> 5 & 0x1FFF
        return size if size > 7 else 0
    version, is_layer_3, rate_code = header[1] >> 3 & 3, header[1] & 6 == 2, header[2] >> 2 & 3
    if rate_code == 3:
        return 0
    rate = (44_100, 48_000, 32_000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    table = _LOW_RATE_KBPS if version < 3 else _LAYER_3_KBPS if is_layer_3 else _LAYER_2_KBPS
    samples = 576 if is_layer_3 and version < 3 else 1152
    return samples * 125 * table[(header[2] >> 4) - 1] // rate + (header[2] >> 1 & 1)
