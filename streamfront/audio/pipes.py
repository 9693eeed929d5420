"""Look ahead in a stream of bytes, whether or not it can seek."""

from __future__ import annotations

import io
from typing import BinaryIO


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


def unread(stream: BinaryIO | Pipe, data: bytes) -> None:
    """Undo the read that gave `data`."""
    if isinstance(stream, Pipe):
        stream.unread(data)
    else:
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
