"""One connection to the service, from the handshake to the point where audio can flow."""

import asyncio
import itertools
import logging
import os
import re
import ssl
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import parse_qsl, urlencode, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    InvalidMessage,
    InvalidProxyStatus,
    InvalidStatus,
    InvalidURI,
    WebSocketException,
)
from websockets.frames import CloseCode

from streamfront import ConfigError, protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import ServiceError, listen, stream
from streamfront_clients.remote.proxies import choose_proxy, shown

log = logging.getLogger("streamfront.client")

_SCHEMES = {"ws": "ws", "http": "ws", "wss": "wss", "https": "wss"}
_ANSWER_S = 10.0
_MAX_MESSAGE_BYTES = 64 << 20


@dataclass(frozen=True)
class Address:
    """Where a stream goes, and how it begins."""

    url: str = field(repr=False)
    query: Any
    """The route's kind of `AudioQuery`."""
    messages: Mapping[str, type[protocol.Message]]
    """Those that the route sends."""
    token: str | None = field(repr=False)
    proxy: str | None = field(repr=False)
    configure: protocol.Configure | None = None

    @classmethod
    def of(cls, url: str, route: str, options: Mapping[str, Any], token: str | None, proxy: str | bool | None) -> Self:
        """From a server's address or a route's URL, whose parameters the options override."""
        try:
            parts = urlsplit(url if "://" in url else f"ws://{url}")
            usable = parts.scheme in _SCHEMES and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise ConfigError(f"{shown(url)!r} is not a server's address, such as ws://127.0.0.1:8000")
        if token and re.search(r"[\x00-\x1f\x7f]", token := token.strip()):
            raise ConfigError("the token holds a control character")
        settings = {**dict(parse_qsl(parts.query)), **{k: v for k, v in options.items() if v is not None}}
        if settings.get("encoding") == "opus":
            raise ConfigError("this client sends PCM, so that it can resume exactly; decode the Opus first")
        path = re.sub("/v1/(stream|listen)$", "", parts.path.rstrip("/"))
        url = f"{_SCHEMES[parts.scheme]}://{parts.netloc}{path}/v1/{route}"
        wire = listen if route == "listen" else stream
        return cls(url, wire.Query(**settings), wire.FROM_SERVER, token, choose_proxy(url, proxy))

    def sending(self, audio: AudioFormat) -> Self:
        """The same, for audio that travels in this format. `array` stays as it was given, or is left to the route."""
        return replace(self, query=self.query.model_copy(update=dict(audio, array=self.query.array)))

    def read(self, data: bytes | str, events: Iterable[str] = ()) -> Any:
        """A server's message, or its binary frames as they are. An `error` is raised."""
        if isinstance(data, bytes):
            return data
        models: dict[str, Any] = {**dict.fromkeys(events, protocol.EventMessage), **self.messages}
        message: protocol.Message = protocol.parse(data, models)
        if isinstance(message, protocol.Error):
            raise ServiceError(message.code, message.message, message.retry_after_s)
        return message

    async def open(self, snapshot: protocol.Snapshot | None) -> tuple[ClientConnection, Any]:
        """Connect, and bring the stream to its beginning or to `snapshot`. Gives the socket and the last `ready`."""
        given = self.query.model_dump(exclude_none=True).items()
        query = {name: ",".join(map(str, value)) if isinstance(value, tuple) else value for name, value in given}
        opening = snapshot.as_restore() if snapshot else self.configure
        socket = await self._connect(f"{self.url}?{urlencode(query)}")
        try:
            ready = await _next_ready(socket, self.read)
            if opening:
                await socket.send(opening.text())
                ready = await _next_ready(socket, self.read)
        except BaseException as error:
            socket.transport.abort()
            if isinstance(error, ConnectionClosed | TimeoutError):
                raise ServiceError("unreachable", f"{shown(self.url)} did not answer: {plainly(error)}", 0) from None
            raise
        return socket, ready

    async def _connect(self, url: str) -> ClientConnection:
        offers: list[Any] = [protocol.SUBPROTOCOL, protocol.WAITING_SUBPROTOCOL]
        offers += [protocol.token_subprotocol(self.token)] if self.token else []
        try:
            return await connect(
                url,
                subprotocols=offers,
                proxy=self.proxy,
                compression=None,
                max_size=_MAX_MESSAGE_BYTES,
                open_timeout=_ANSWER_S,
                ping_interval=_ANSWER_S / 2,
                ping_timeout=_ANSWER_S,
                close_timeout=1,
            )
        except InvalidStatus as error:
            status = error.response.status_code
            hint = "; is this name among the server's --allowed-hosts?" if status == 403 else ""
            raise ServiceError("unreachable", f"{shown(url)} answered HTTP {status}{hint}", _retry_s(error)) from None
        except (OSError, EOFError, WebSocketException) as error:
            way = f"{shown(url)} through the proxy {shown(self.proxy)!r}" if self.proxy else shown(url)
            raise ServiceError("unreachable", f"cannot reach {way}: {plainly(error)}", _retry_s(error)) from None


def plainly(error: BaseException) -> str:
    """Why a connection failed, without the terms of the libraries beneath."""
    match error:
        case ConnectionClosed(rcvd=close) if close and close.code == protocol.RESTARTING:
            return "the server is restarting"
        case ConnectionClosed(rcvd=close, sent=sent) if close and (error.rcvd_then_sent or not sent):
            return f"the server closed the connection with code {close.code}"
        case ConnectionClosed(sent=close) if close and close.code == CloseCode.INTERNAL_ERROR:  # our ping timed out
            return "the server stopped answering"
        case ConnectionClosed() | EOFError() | InvalidMessage(__cause__=EOFError() | OSError()):
            return "the connection was cut"
        case InvalidProxyStatus():
            return f"it answered HTTP {error.response.status_code}"
        case InvalidURI():
            return error.msg
        case TimeoutError():
            return "timed out"
        case ConnectionError(errno=int(number)):
            return os.strerror(number).lower()
    return re.sub(r"\w+://\S+", lambda url: shown(url[0]), str(error))  # a redirect's may hold the password


def _retry_s(error: Exception) -> float | None:
    """0 if a later try may work."""
    if isinstance(error, InvalidStatus | InvalidProxyStatus):
        return 0 if error.response.status_code >= 500 or error.response.status_code == 429 else None
    return None if isinstance(error, ssl.SSLCertVerificationError | InvalidURI) else 0


async def _next_ready(socket: ClientConnection, read: Callable[[bytes | str], Any]) -> Any:
    for count in itertools.count():
        async with asyncio.timeout(3 * _ANSWER_S):
            message = read(await socket.recv())
        if not isinstance(message, protocol.Waiting):
            break
        if not count:
            log.warning("%s; waiting", message.message)
    if isinstance(message, protocol.Snapshot):  # of the stream before our restore, and so not one to keep
        raise ServiceError("restarting", "the server is stopping", 0)
    if getattr(message, "type", None) != "ready" or message.version != protocol.VERSION:
        raise ServiceError("bad_message", f"the server does not speak version {protocol.VERSION} of the protocol")
    return message
