"""A session on a WebSocket: the token, the URL's query, and messages as text."""

import asyncio
import contextlib
import json
import re
from typing import Any

from starlette.types import Receive, Scope, Send

from streamfront import protocol
from streamfront.protocol import Message, ServiceError
from streamfront_server.runtime.access import check_token, offered_token
from streamfront_server.runtime.connection import Connection
from streamfront_server.runtime.limits import read_query
from streamfront_server.runtime.worker import Worker
from streamfront_server.stream.session import Session

_LINGER_S = 0.05
_SHORT_TEXT = 1 << 15
_OPENS_AN_OBJECT = re.compile(rb'\s{0,8}\{\s*"\w+"\s*:')


class SessionConnection(Connection):
    def __init__(
        self, kind: type[Session[Any, Any]], worker: Worker, scope: Scope, receive: Receive, send: Send
    ) -> None:
        super().__init__(worker, scope, receive, send)
        self._kind = kind

    async def authorise(self) -> None:
        check_token(offered_token(self.scope), self.settings)
        self.allow_long_text(self.settings.max_restore_bytes)

    async def converse(self) -> None:
        self._session = session = self._kind(self, read_query(self.scope, self._kind.query_type), self.send)
        session.tells_of_faults = protocol.WARNINGS_SUBPROTOCOL in self.scope.get("subprotocols", ())
        with contextlib.closing(session):
            await session.open()
            self.allow_long_text(self.settings.max_restore_bytes + 4 * session.source.checked.array_bytes // 3)
            while not session.has_ended:
                if isinstance(data := await self.receive(), str):
                    await session.obey(await self._parse(data))
                else:
                    if _OPENS_AN_OBJECT.match(data):
                        await self.worker.designing.run(_refuse_json, data)
                    await session.take(data)
                if session.heard_audio and self.max_text_bytes > self.settings.max_message_bytes:
                    self.allow_long_text(0)  # it is too late for a restore

    async def tell_of_wait(self, waiting: protocol.Waiting) -> None:
        if self._kind.tells_of_waits or protocol.WAITING_SUBPROTOCOL in self.scope.get("subprotocols", ()):
            await self.send(waiting)

    async def hand_over(self) -> None:
        if hasattr(self._session, "source"):  # or it was still waiting for the compiler
            await self.send(self._session.snapshot())

    async def linger(self) -> None:
        """Audio that follows `end` would otherwise vanish without a word."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_S):
                while isinstance(data := await self.receive(), str) and protocol.APPEND not in data:
                    pass
                raise ServiceError("bad_message", "audio came after end; open a new stream for it")

    async def _parse(self, text: str) -> Message:
        if len(text) <= min(_SHORT_TEXT, self.settings.max_message_bytes):
            return protocol.parse(text, self._kind.client_messages)
        message = None
        try:
            return (message := await self.worker.designing.run(protocol.parse, text, self._kind.client_messages))
        finally:
            if not isinstance(message, protocol.Restore):
                self.check_length(text)


def _refuse_json(data: bytes) -> None:
    """PCM may happen to begin as a JSON object does, but not to be a whole one."""
    try:
        json.loads(data)
    except (ValueError, RecursionError):
        return
    raise ServiceError(
        "bad_message", "this binary message is JSON; send JSON as a text message, and only audio as binary"
    )
