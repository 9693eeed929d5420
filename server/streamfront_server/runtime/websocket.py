"""uvicorn's WebSocket protocol, with bounds on what happens beneath the application."""

from __future__ import annotations

import asyncio
from typing import Any, cast

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.exceptions import PayloadTooBig
from websockets.frames import Frame, Opcode, apply_mask  # type: ignore[attr-defined]
from websockets.protocol import State

from streamfront.protocol import CLOSE_CODES, Error
from streamfront_server.runtime.connection import REFUSED_BELOW, too_large

_PIECE_BYTES = 8 << 10
_MAX_UNSENT_BYTES = 4 << 20
_MAX_FRAGMENTS = 1024
_CLOSING_S = 2.0
_BINARY_HEADER = b"\x82\x7e"  # RFC 6455: a whole binary message, whose length follows in two bytes
_MASKED_BINARY_HEADER = b"\x82\xfe"
_TWO_BYTE_LENGTHS = range(126, 1 << 16)


class BoundedSocket(WebSocketsSansIOProtocol):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._unparsed = bytearray()
        self._between_frames = True
        self._timers: list[asyncio.TimerHandle] = []

    def data_received(self, data: bytes) -> None:
        """One read can hold 40,000 tiny messages, so a long one is parsed over several turns of the loop."""
        if self._between_frames and self._took_audio(data):
            return
        if self._unparsed:
            self._unparsed += data
            self.transport.pause_reading()
        elif len(data) > _PIECE_BYTES:
            self._unparsed += data
            self._parse_piece()
        elif self.read_paused or not self.queue.empty():
            super().data_received(data)
        else:  # the application is keeping up, so spare the system calls that pause and resume reading
            self.read_paused = True
            super().data_received(data)
            self.read_paused = False

    def _took_audio(self, data: bytes) -> bool:
        """Live audio comes as one whole binary message a read, which needs none of the general parser's work.

        That parser does not tell when it is between frames, so the first read that splits one ends this shortcut.
        """
        if self.conn.state is not State.OPEN:
            self._between_frames = not self.handshake_initiated and data.find(b"\r\n\r\n") == len(data) - 4
            return False
        length = len(data) - 8  # after two bytes of flags, two of length and four of mask
        is_short = 0 < length <= min(_PIECE_BYTES, self.config.ws_max_size)
        is_whole = is_short and data[:4] == _MASKED_BINARY_HEADER + length.to_bytes(2)
        if is_whole and self.queue.empty() and not (self.frames or self.close_sent):
            self.queue.put_nowait({"type": "websocket.receive", "bytes": apply_mask(data[8:], data[4:8])})
            return True
        self._between_frames = len(data) <= _PIECE_BYTES and _holds_whole_frames(data)
        return False

    async def send(self, message: Any) -> None:
        """Frames are nearly all that is sent, and need none of the general path's work."""
        data = message.get("bytes")
        is_open = self.conn.state is State.OPEN and not self.disconnected and self.writable.is_set()
        if is_open and data is not None and len(data) in _TWO_BYTE_LENGTHS:
            self.transport.write(_BINARY_HEADER + len(data).to_bytes(2) + data)
        else:
            await super().send(message)

    async def receive(self) -> Any:
        message = await super().receive()
        if self._unparsed and not self.transport.is_closing():
            self.transport.pause_reading()
        return message

    def _parse_piece(self) -> None:
        if self.transport.is_closing():
            return
        piece = bytes(self._unparsed[:_PIECE_BYTES])
        del self._unparsed[:_PIECE_BYTES]
        super().data_received(piece)
        if self.transport.is_closing():
            return
        if self._unparsed:
            self.transport.pause_reading()
            self.loop.call_soon(self._parse_piece)
        elif not self.read_paused:
            self.transport.resume_reading()

    def handle_ping(self) -> None:
        """Pongs skip the application's back-pressure, and would pile up for a client that never reads."""
        if self.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self.transport.abort()
        if not self.transport.is_closing():
            super().handle_ping()

    def handle_cont(self, event: Frame) -> None:
        if len(self.frames) > _MAX_FRAGMENTS:  # each costs far more memory than a byte of the size limit
            self.frames = [b"".join(self.frames)]
        super().handle_cont(event)

    def handle_parser_exception(self) -> None:
        """Give an oversized message a typed error, and read on, since a reset would destroy that error."""
        if not isinstance(self.conn.parser_exc, PayloadTooBig):
            super().handle_parser_exception()
        elif not self.close_sent:
            refusal = cast(dict[str, Any], self.scope)[REFUSED_BELOW] = too_large(self.config.ws_max_size)
            error = Error.of(refusal).text().encode()
            self.transport.write(Frame(Opcode.TEXT, error).serialize(mask=False) + b"".join(self.conn.data_to_send()))
            if self.transport.can_write_eof():
                self.transport.write_eof()
            self.close_sent, self.read_paused = True, False
            self.transport.resume_reading()
            self.close_timer = self.loop.call_later(_CLOSING_S, self.transport.close)
            self.queue.put_nowait({"type": "websocket.disconnect", "code": CLOSE_CODES["too_large"]})

    async def run_asgi(self) -> None:
        """A polite close waits for ever on bytes that the client does not take."""
        await super().run_asgi()
        if not self.disconnected:
            self._timers.append(self.loop.call_later(self.close_timeout, self.transport.abort))

    def shutdown(self) -> None:
        """Let a client that is still sending read its snapshot first."""
        self._timers.append(self.loop.call_later(_CLOSING_S, self.transport.abort))

    def connection_lost(self, exc: Exception | None) -> None:
        for timer in self._timers:
            timer.cancel()
        super().connection_lost(exc)


def _holds_whole_frames(data: bytes) -> bool:
    """Whether a client's short frames end exactly where `data` does."""
    at = 0
    while at + 6 <= len(data) and (length := data[at + 1] - 0x80) in range(127):
        at += 6 + length if length < 126 else 8 + int.from_bytes(data[at + 2 : at + 4])
    return at == len(data)
