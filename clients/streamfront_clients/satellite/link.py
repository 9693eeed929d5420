"""One encrypted connection of ESPHome's native API, from the device's side.

A frame is the byte 1, a length of two bytes, and a payload. The handshake and the cipher are `noiseprotocol`'s.
"""

import asyncio
import struct
from typing import Any

from aioesphomeapi.core import MESSAGE_TYPE_TO_PROTO
from cryptography.exceptions import InvalidTag
from google.protobuf.message import DecodeError
from noise.connection import NoiseConnection
from noise.exceptions import NoiseInvalidMessage, NoiseValueError

_NOISE = b"Noise_NNpsk0_25519_ChaChaPoly_SHA256"
_NUMBERS = {kind: number for number, kind in MESSAGE_TYPE_TO_PROTO.items()}
_HANDSHAKE_BYTES = 128  # ESPHome's own limit
_UNSENT_BYTES = 2 << 20  # a minute of a request's audio


class ProtocolError(ConnectionError):
    """The peer lacks the key, or does not speak this protocol."""


class Link:
    """Carries protobuf messages, once `shake_hands` has returned."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.address: str = (writer.get_extra_info("peername") or ["a peer"])[0]
        self._reader, self._writer = reader, writer
        self._noise = NoiseConnection.from_name(_NOISE)

    async def shake_hands(self, key: bytes, name: str, mac: str) -> None:
        """A peer without the key is told only why it is refused, in the words that Home Assistant looks for."""
        hello = await self._read_frame(_HANDSHAKE_BYTES)
        opening = await self._read_frame(_HANDSHAKE_BYTES)
        self._noise.set_as_responder()
        self._noise.set_psks(key)
        self._noise.set_prologue(b"NoiseAPIInit" + struct.pack(">H", len(hello)) + hello)
        self._noise.start_handshake()
        try:
            self._noise.read_message(opening[1:])
            answer = self._noise.write_message()
        except (InvalidTag, NoiseValueError, ValueError):
            self._write_frame(b"\1")
            self._write_frame(b"\1Handshake MAC failure")
            raise ProtocolError("its key is wrong") from None
        self._write_frame(f"\1{name}\0{mac}\0".encode())
        self._write_frame(b"\0" + answer)

    async def receive(self) -> Any:
        """The next message, or `None` for one of a type that `aioesphomeapi` does not know."""
        try:
            plain = self._noise.decrypt(await self._read_frame(0xFFFF))
            kind = MESSAGE_TYPE_TO_PROTO.get(int.from_bytes(plain[:2]))
            return kind and kind.FromString(plain[4:])
        except (NoiseInvalidMessage, DecodeError):
            raise ProtocolError("it sent a damaged message") from None

    def send(self, *messages: Any) -> None:
        """Never waits. A peer that has stopped reading is dropped."""
        for message in messages:
            body = message.SerializeToString()
            self._write_frame(self._noise.encrypt(struct.pack(">HH", _NUMBERS[type(message)], len(body)) + body))
        if self._writer.transport.get_write_buffer_size() > _UNSENT_BYTES:
            self.close()

    def close(self) -> None:
        self._writer.transport.abort()

    async def _read_frame(self, longest: int) -> bytes:
        if await self._reader.readexactly(1) != b"\1":
            self._write_frame(b"\1Bad indicator byte")  # from which a client learns that it needs a key
            raise ProtocolError("it does not encrypt")
        if (length := int.from_bytes(await self._reader.readexactly(2))) > longest:
            raise ProtocolError(f"it sent a frame of {length} bytes, and the limit is {longest}")
        return await self._reader.readexactly(length)

    def _write_frame(self, payload: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(struct.pack(">BH", 1, len(payload)) + payload)
