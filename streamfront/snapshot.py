"""The snapshot format. It holds settings and numbers, never code.

    "SFSNAP" | version: u16 | JSON length: u32 | JSON | arrays | CRC-32 of all before: u32

Everything is little-endian. The JSON holds the `Header` and the name, type and shape of each array.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamfront.audio.pcm import AudioFormat
from streamfront.config import Config
from streamfront.errors import ConfigError, SnapshotError
from streamfront.settings import Settings

VERSION = 1
_MAGIC = b"SFSNAP"
_PREFIX = struct.Struct("<6sHI")
_CHECKSUM = struct.Struct("<I")


class Header(Settings):
    """A stream's settings, and how far it has come."""

    config: Config
    format: AudioFormat
    received: int = Field(ge=0, le=1 << 46)
    """Input samples so far, per channel. The bound is over five years at the highest rate."""
    pending: str = Field(pattern=r"^([0-9a-f]{2})*$")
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
    document = {"header": header.model_dump(mode="json"), "arrays": _index(arrays)}
    text = json.dumps(document, separators=(",", ":")).encode()
    values = (array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in arrays.values())
    data = b"".join([_PREFIX.pack(_MAGIC, VERSION, len(text)), text, *values])
    return data + _CHECKSUM.pack(zlib.crc32(data))


def read(data: bytes) -> tuple[Header, Body]:
    """Check a snapshot's envelope and settings. Nothing is built and no file is opened."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SnapshotError(f"a snapshot is bytes, not {type(data).__name__}")
    view = memoryview(bytes(data))
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise SnapshotError("these bytes are not a streamfront snapshot")
    _, version, length = _PREFIX.unpack_from(view)
    if version != VERSION:
        raise SnapshotError(f"the snapshot has version {version}; this streamfront reads version {VERSION}")
    content = view[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(content)) != view[-_CHECKSUM.size :]:
        raise SnapshotError("the snapshot is damaged or cut short: its checksum does not match")
    try:
        document = json.loads(bytes(content[_PREFIX.size : _PREFIX.size + length]))
        return Header(**document["header"]), Body(document["arrays"], content[_PREFIX.size + length :])
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise SnapshotError(f"the snapshot's header is not valid: {error}") from None


def _index(arrays: Mapping[str, NDArray[Any]]) -> list[list[Any]]:
    return [[name, array.dtype.str[1:], list(array.shape)] for name, array in arrays.items()]
