"""The WebSocket layer (RFC 6455) between a TCP connection and the ASGI application, with bounds on memory and time.

uvicorn's own layer parses a whole read at once, buffers pongs and fragments without limit, and resets a client whose
message is too large before it can read why. So uvicorn is given this one, through its `ws` setting. The parsing is
done by the Sans-I/O layer of the `websockets` package.

uvicorn does not document what it asks of such a class, which is the constructor's arguments and `shutdown`.
tests/server/runtime/test_websocket.py fails if that changes.
"""

import asyncio
import functools
import logging
from typing import Any
from urllib.parse import unquote

from starlette.types import Message, Scope
from uvicorn import Config
from websockets import Frame, Opcode, PayloadTooBig, Request, Response, ServerProtocol, State
from websockets.frames import apply_mask  # type: ignore[attr-defined]

from streamfront.protocol import Error
from streamfront_server.runtime.connection import SET_MAX_SIZE, SOCKET_REFUSAL, too_large

_PIECE_BYTES = 8 << 10
_MAX_UNSENT_BYTES = 4 << 20
_CLOSING_S, _UNREAD_S = 2.0, 10.0
_BINARY_HEADER = b"\x82\x7e"  # a whole binary message, whose length follows in two bytes
_MASKED_BINARY_HEADER = b"\x82\xfe"
_TWO_BYTE_LENGTHS = range(126, 1 << 16)

_log = logging.getLogger("uvicorn.error")


class WebSocketProtocol(asyncio.Protocol):
    """One WebSocket. uvicorn hands it the transport, and then the bytes of the upgrade request."""

    def __init__(self, config: Config, server_state: Any, app_state: dict[str, Any]) -> None:
        self._config, self._server = config, server_state
        self._scope: Scope = {"type": "websocket", "asgi": {"version": "3.0"}, "state": app_state.copy()}
        self._parser = ServerProtocol(max_size=config.ws_max_size, logger=_log)
        self._scope[SET_MAX_SIZE] = functools.partial(setattr, self._parser, "max_message_size")
        self._inbox, self._writable = asyncio.Queue[Message](), asyncio.Event()
        self._unparsed, self._fragments = bytearray(), bytearray()
        self._between_frames = self._is_paused = False
        self._timers: list[asyncio.TimerHandle] = []

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._server.connections.add(self)
        self._writable.set()
        transport.set_write_buffer_limits()  # the usual ones, in place of those for HTTP

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.connections.discard(self)
        self._inbox.put_nowait({"type": "websocket.disconnect", "code": self._parser.close_code or 1006})
        self._writable.set()
        for timer in self._timers:
            timer.cancel()

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def shutdown(self, after_s: float = _CLOSING_S) -> None:
        """Cut the connection unless it closes in time. A client that is still sending can read its snapshot first."""
        if self in self._server.connections:
            self._timers.append(asyncio.get_running_loop().call_later(after_s, self._transport.abort))

    def data_received(self, data: bytes) -> None:
        """Live audio comes as one whole binary message a read, which needs none of the parser's work.

        The parser does not tell when it is between frames, so the first read that splits one ends this shortcut.
        """
        at = _payload_of_binary(data) if len(data) <= min(_PIECE_BYTES, self._config.ws_max_size) else 0
        if at and self._between_frames and self._inbox.empty() and self._parser.state is State.OPEN:
            self._inbox.put_nowait({"type": "websocket.receive", "bytes": apply_mask(data[at:], data[at - 4 : at])})
            return
        self._between_frames &= len(data) <= _PIECE_BYTES and _holds_whole_messages(data)
        self._unparsed += data
        if len(self._unparsed) == len(data):  # otherwise a call is already scheduled
            self._parse_piece()

    def _parse_piece(self) -> None:
        """One read can hold 40,000 tiny messages, so a long one is parsed over several turns of the event loop."""
        parser, was_open = self._parser, self._parser.state is State.OPEN
        parser.receive_data(self._unparsed[:_PIECE_BYTES])
        del self._unparsed[:_PIECE_BYTES]
        for event in parser.events_received():
            if isinstance(event, Request):
                self._start(event)
            elif was_open and isinstance(event, Frame):
                self._take(event)
        if was_open and isinstance(parser.parser_exc, PayloadTooBig):
            self._scope[SOCKET_REFUSAL] = refusal = too_large(self._config.ws_max_size)
            self._transport.write(Frame(Opcode.TEXT, Error.of(refusal).text().encode()).serialize(mask=False))
        if was_open and parser.state is not State.OPEN:
            self._inbox.put_nowait({"type": "websocket.disconnect", "code": getattr(parser.close_sent, "code", 1006)})
        self._flush()
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:  # pongs, for a client that never reads
            self._transport.abort()
        if self._unparsed and not self._transport.is_closing():
            asyncio.get_running_loop().call_soon(self._parse_piece)

    def _take(self, frame: Frame) -> None:
        if frame.opcode in (Opcode.TEXT, Opcode.BINARY):
            self._is_text = frame.opcode is Opcode.TEXT
        elif frame.opcode is not Opcode.CONT:
            return
        self._fragments += frame.data
        if frame.fin:
            data, self._fragments = self._fragments, bytearray()
            try:
                content = {"text": data.decode()} if self._is_text else {"bytes": bytes(data)}
                self._inbox.put_nowait({"type": "websocket.receive", **content})
            except UnicodeDecodeError:
                self._parser.fail(1007, "a text message must be UTF-8")

    def _flush(self) -> None:
        """Write what the parser has to send. Read on only if the application keeps up, or the socket is closing.

        A closing socket must be read to its end, since a reset would destroy what the client has yet to read.
        """
        transport, state = self._transport, self._parser.state
        for data in () if transport.is_closing() else self._parser.data_to_send():
            if data:
                transport.write(data)
            elif self._parser.close_rcvd or state is State.CONNECTING:
                transport.close()
            else:
                self.shutdown()
                if transport.can_write_eof():
                    transport.write_eof()
        pause = bool(self._unparsed) or state is State.CONNECTING or (state is State.OPEN and self._inbox.qsize() > 1)
        if pause != self._is_paused and not transport.is_closing():
            self._is_paused = pause
            (transport.pause_reading if pause else transport.resume_reading)()

    def _start(self, request: Request) -> None:
        self._response: Response = self._parser.accept(request)
        if self._response.status_code != 101:
            self._parser.send_response(self._response)
            return
        (path, _, query), info = request.path.partition("?"), self._transport.get_extra_info
        headers = [(name.lower(), value) for name, value in request.headers.raw_items()]
        offers = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).replace(",", " ").split()
        self._scope.update(
            scheme="wss" if info("sslcontext") else "ws",
            server=info("sockname")[:2],
            client=(info("peername") or ())[:2] or None,
            path=unquote(path),
            query_string=_as_received(query),
            headers=[(_as_received(name), _as_received(value)) for name, value in headers],
            subprotocols=offers,
        )
        self._inbox.put_nowait({"type": "websocket.connect"})
        self._server.tasks.add(task := asyncio.create_task(self._run_application()))
        task.add_done_callback(self._server.tasks.discard)

    async def _run_application(self) -> None:
        try:
            await self._config.loaded_app(self._scope, self._receive, self._send)
        except Exception:
            _log.exception("a WebSocket's application failed")
        self._close({"code": 1011, "status": 500})
        self.shutdown(_UNREAD_S)  # a polite close would wait for ever on bytes that the client does not take

    async def _receive(self) -> Message:
        message = await self._inbox.get()
        if self._is_paused:
            self._flush()
        return message

    async def _send(self, message: Message) -> None:
        parser, data = self._parser, message.get("bytes")
        if not self._writable.is_set():
            await self._writable.wait()
        if self._transport.is_closing() or parser.state > State.OPEN:
            raise ConnectionResetError("the WebSocket has closed")
        if data is not None and len(data) in _TWO_BYTE_LENGTHS:  # frames, which are nearly all that is sent
            self._transport.write(_BINARY_HEADER + len(data).to_bytes(2) + data)
            return
        if message["type"] == "websocket.send":
            parser.send_text(message["text"].encode()) if data is None else parser.send_binary(data)
        elif message["type"] == "websocket.accept":
            chosen = [("Sec-WebSocket-Protocol", message["subprotocol"])] if message.get("subprotocol") else []
            self._response.headers.update([*chosen, *((n.decode(), v.decode()) for n, v in message.get("headers", ()))])
            parser.send_response(self._response)
            self._between_frames = True
        else:
            self._close(message)
        self._flush()

    def _close(self, message: Message) -> None:
        """Close an open socket, or refuse the handshake."""
        if self._parser.state is State.OPEN:
            self._parser.send_close(message.get("code", 1000), message.get("reason") or "")
        elif self._parser.state is State.CONNECTING and not self._transport.is_closing():
            self._parser.send_response(self._parser.reject(message.get("status", 403), ""))
        self._flush()


def _as_received(text: str) -> bytes:
    """The bytes of a request's header, which `websockets` decodes as Latin-1 or with surrogates, by its version."""
    return text.encode("latin-1", "surrogateescape")


def _payload_of_binary(data: bytes) -> int:
    """Where the payload begins, after the flags, the length and the mask, if this is one whole binary message. Or 0."""
    if len(data) - 8 in _TWO_BYTE_LENGTHS:
        return 8 if data[:4] == _MASKED_BINARY_HEADER + (len(data) - 8).to_bytes(2) else 0
    return 6 if 0 < len(data) - 6 < _TWO_BYTE_LENGTHS.start and data[:2] == bytes((0x82, 0x80 + len(data) - 6)) else 0


def _holds_whole_messages(data: bytes) -> bool:
    """Whether a client's short, unfragmented messages end exactly where `data` does."""
    at = 0
    while at + 6 <= len(data) and data[at] & 0x80 and (length := data[at + 1] - 0x80) in range(127):
        at += 6 + length if length < 126 else 8 + int.from_bytes(data[at + 2 : at + 4])
    return at == len(data)
