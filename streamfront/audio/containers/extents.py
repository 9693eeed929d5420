"""The sizes that files state for themselves. Decoders ignore, or misread, whatever is joined on past them."""

import re
from collections.abc import Callable, Iterator

from streamfront.audio.containers.pipes import Span

_HEAD_BYTES = 1024


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _sphere_bytes(header: bytes) -> int:
    fields = dict(re.findall(rb"(\w+) -i (\d{1,18})\b", header))
    count, channels, width = (
        int(fields.get(name, 1)) for name in (b"sample_count", b"channel_count", b"sample_n_bytes")
    )
    return _HEAD_BYTES + count * channels * width


def _element_bytes(name: bytes, rest: bytes) -> int:
    """In EBML (RFC 8794) a size's leading zeros give its width. An element of unknown size is stepped into."""
    width = 9 - rest[0].bit_length()
    unknown = (1 << 7 * width) - 1
    return len(name) + width + (int.from_bytes(rest[:width]) & unknown) % unknown


_PIECES: dict[str, dict[bytes, Callable[..., int]]] = {
    "AIFF": {rb"FORM(....)": lambda size: 8 + int.from_bytes(size)},
    "AVI": {rb"RIFF(....)AVI": lambda size: 8 + _little(size)},
    "AU": {
        rb"\.snd(....)(....)": lambda offset, size: int.from_bytes(offset) + int.from_bytes(size),
        rb"dns\.(....)(....)": lambda offset, size: _little(offset) + _little(size),
    },
    "CAF": {rb"caff": lambda: 8, rb"[a-z]{4}(\0\0.{6})": lambda size: 12 + int.from_bytes(size)},
    "Wave64": {rb"riff.{12}(.{8})": _little},
    "NIST SPHERE": {rb"NIST_1A(.*)": _sphere_bytes},
    "WMA": {rb"(?:[06]\x26\xb2\x75|\x90\x08\0\x33).{12}(.{8})": _little},
    "WebM/Matroska": {rb"([\x10-\x1f]...|[\xa0\xa3\xa7\xab\xbf\xe7\xec])([^\0].{0,7})": _element_bytes},
}
"""For each container, how the pieces of a file start, and their size in bytes from what that start holds."""


def piece_ends(file: Span, container_name: str) -> Iterator[int]:
    """Step through a file by the sizes that it states. The last step may go past its end."""
    position, pieces = 0, _PIECES.get(container_name, {}).items()
    while pieces and position < file.size:
        file.seek(position)
        head = file.read(_HEAD_BYTES)
        sizes = (size(*found.groups()) for start, size in pieces if (found := re.match(start, head, re.DOTALL)))
        if not (step := next(sizes, 0)):
            return
        yield (position := position + step)


def with_true_size(head: bytes, size: int) -> bytes:
    """The header of a CAF or Wave64 of `size` bytes that was written to a pipe, with its length filled in."""
    if found := re.match(rb"(caff.*?data)(?:\xff{8}|\0{7}\x04(?!....[a-z]{4}\0\0\0))", head, re.DOTALL):
        return found[1] + (size - found.end()).to_bytes(8)
    if found := re.match(rb"(riff.*?data\xf3\xac.{10})\xff{7}\x7f", head, re.DOTALL):
        return found[1] + (size - found.end() + 24).to_bytes(8, "little")
    return b""
