"""The snapshot format. It holds settings and numbers, never code.

    "SFSNAP" | version: u16 | JSON length: u32 | JSON | arrays | CRC-32 of all before: u32

Everything is little-endian. The JSON holds the `Header` and the name, type and shape of each array.
"""

import json
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError, SnapshotError

VERSION = 1
_PREFIX = struct.Struct("<6sHI")
_CHECKSUM = struct.Struct("<I")

T = TypeVar("T")
SampleCount = Annotated[int, Field(ge=0, le=1 << 46)]
"""The bound is over five years at the highest rate."""
HexBytes = Annotated[str, Field(pattern=r"^([0-9a-f]{2})*$")]


class Envelope(NamedTuple):
    """The outer layer of a kind of snapshot: its first bytes and its version."""

    magic: bytes
    version: int

    def holds(self, data: object) -> bool:
        return isinstance(data, bytes | bytearray | memoryview) and bytes(data[: len(self.magic)]) == self.magic

    def seal(self, document: Any, *body: bytes) -> bytes:
        text = json.dumps(document, separators=(",", ":")).encode()
        data = b"".join([_PREFIX.pack(self.magic, self.version, len(text)), text, *body])
        return data + _CHECKSUM.pack(zlib.crc32(data))

    def open(self, data: bytes, parse: Callable[[Any], T]) -> tuple[T, memoryview]:
        """What `parse` makes of the JSON document, and the bytes that follow it."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise SnapshotError(f"a snapshot is bytes, not {type(data).__name__}")
        view = memoryview(bytes(data))
        if not self.holds(view):
            raise SnapshotError("these bytes are not a streamfront snapshot")
        if len(view) < _PREFIX.size + _CHECKSUM.size:
            raise SnapshotError("the snapshot is cut short")
        _, version, length = _PREFIX.unpack_from(view)
        if version != self.version:
            raise SnapshotError(f"the snapshot has version {version}; this streamfront reads version {self.version}")
        content, end = view[: -_CHECKSUM.size], _PREFIX.size + length
        if _CHECKSUM.pack(zlib.crc32(content)) != view[-_CHECKSUM.size :]:
            raise SnapshotError("the snapshot is damaged or cut short: its checksum does not match")
        try:
            return parse(json.loads(bytes(content[_PREFIX.size : end]))), content[end:]
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise SnapshotError(f"the snapshot's header is not valid: {error}") from None


_ENVELOPE = Envelope(b"SFSNAP", VERSION)


class Header(Settings):
    """A stream's settings, and how far it has come."""

    config: Config
    format: AudioFormat
    received: SampleCount
    """Input samples so far, per channel."""
    pending: HexBytes
    """The bytes of an incomplete sample, in hexadecimal."""
    ended: bool

    @model_validator(mode="after")
    def _pending_is_partial(self) -> Self:
        if len(self.pending) // 2 >= self.format.sample_bytes:
            raise ConfigError("pending holds a whole sample")
        return self


@dataclass(frozen=True)
class Body:
    """A snapshot's arrays, not yet trusted."""

    index: Any
    data: memoryview

    def fill(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Copy the saved values into a fresh stream's arrays, which they must match exactly."""
        if self.index != _index(arrays) or len(self.data) != sum(array.nbytes for array in arrays.values()):
            raise SnapshotError("the snapshot's arrays do not match its config")
        offset = 0
        for name, array in arrays.items():
            saved = np.frombuffer(self.data, array.dtype.newbyteorder("<"), array.size, offset)
            if not np.isfinite(saved).all():
                raise SnapshotError(f"the snapshot's array {name!r} is not finite")
            array[...] = saved.reshape(array.shape)
            offset += array.nbytes


def write(header: Header, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """A pipeline's snapshot."""
    values = (array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in arrays.values())
    return _ENVELOPE.seal({"header": header.model_dump(mode="json"), "arrays": _index(arrays)}, *values)


def read(data: bytes) -> tuple[Header, Body]:
    """Check a snapshot's envelope and settings. Nothing is built and no file is opened."""
    (header, index), body = _ENVELOPE.open(data, lambda document: (Header(**document["header"]), document["arrays"]))
    return header, Body(index, body)


def _index(arrays: Mapping[str, NDArray[Any]]) -> list[list[Any]]:
    return [[name, array.dtype.str[1:], list(array.shape)] for name, array in arrays.items()]
