"""Look ahead in a stream of bytes, whether or not it can seek, and treat a stretch of one as a file."""

from __future__ import annotations

import io
import re
from typing import BinaryIO

_PIECE_BYTES = 1 << 20
_LONGEST_MATCH = 64


class Pipe:
    """A stream that cannot seek, but takes back what was read from it."""

    def __init__(self, stream: BinaryIO | Pipe) -> None:
        self._read_some = getattr(stream, "read1", stream.read)
        self._returned = io.BytesIO()

    def read1(self, size: int) -> bytes:
        """Up to `size` bytes of what has arrived. It waits only if nothing has."""
        return self._returned.read(size) or self._read_some(size)

    def read(self, size: int = io.DEFAULT_BUFFER_SIZE) -> bytes:
        """`size` bytes, unless the stream ends first."""
        data = bytearray()
        while len(data) < size and (more := self.read1(size - len(data))):
            data += more
        return bytes(data)

    def unread(self, data: bytes) -> None:
        self._returned = io.BytesIO(data + self._returned.read())


class Span:
    """The bytes from `start` to `end` of a stream that can seek. Its `name` may hint at their format."""

    def __init__(self, stream: BinaryIO, start: int, end: int, name: str = "") -> None:
        self._stream, self._start, self.size, self.name = stream, start, end - start, name
        self.mended = b""
        """Is read in place of its first bytes."""
        stream.seek(start)

    def read(self, size: int = -1) -> bytes:
        left, mended = max(self.size - self.tell(), 0), self.mended[self.tell() :]
        data = self._stream.read(left if size < 0 else min(size, left))
        return mended[: len(data)] + data[len(mended) :] if mended else data

    def tell(self) -> int:
        return self._stream.tell() - self._start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self.tell(), self.size)[whence]
        return self._stream.seek(self._start + min(max(position, 0), self.size)) - self._start


def unread(stream: BinaryIO | Pipe, data: bytes) -> None:
    """Undo the read that gave `data`."""
    if isinstance(stream, Pipe):
        stream.unread(data)
    elif data:
        stream.seek(-len(data), io.SEEK_CUR)


def peek(stream: BinaryIO | Pipe, size: int) -> bytes:
    """The next bytes, which stay to be read."""
    data = stream.read(size)
    unread(stream, data)
    return data


def remaining(stream: BinaryIO | Pipe) -> int | None:
    """How many bytes are left, where that can be known."""
    if isinstance(stream, Pipe):
        return None
    here, end = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.seek(here)
    return end - here


def skip(stream: BinaryIO | Pipe, size: int) -> None:
    while size and (data := stream.read(min(size, _PIECE_BYTES))):
        size -= len(data)


def skip_to(stream: BinaryIO | Pipe, pattern: bytes) -> int:
    """Move to the next match of a short regular expression, or else to the end. Gives the distance."""
    data, distance = b"", 0
    while piece := stream.read(min(_LONGEST_MATCH + distance, _PIECE_BYTES)):
        data, distance = data[-_LONGEST_MATCH:] + piece, distance + len(piece)
        if match := re.search(pattern, data, re.DOTALL):
            unread(stream, rest := data[match.start() :])
            return distance - len(rest)
    return distance
