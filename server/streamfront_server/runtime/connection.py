"""One WebSocket's life: admission, idle time, errors and the hand-over at a stop.

A connection is one task with no queue of its own. It takes a message, answers it, and only then
takes the next, so a client that does not read is not read from either.
"""

import asyncio
import contextlib
from collections.abc import Awaitable
from time import perf_counter
from typing import Any

from starlette.types import Receive, Scope, Send

from streamfront.protocol import CLOSE_CODES, RESTARTING, SUBPROTOCOL, Error, Message, ServiceError
from streamfront_server.runtime.logs import note
from streamfront_server.runtime.place import TURN_S, Place, Stopping
from streamfront_server.runtime.refusals import as_refusal
from streamfront_server.runtime.worker import Worker, client_of

SOCKET_REFUSAL = "streamfront.refused"
"""The key in a scope under which the socket leaves an error that it sent by itself."""
SET_MAX_SIZE = "streamfront.set_max_size"
"""The key in a scope of the function that changes the socket's limit on a message, if it has one."""
_FAREWELL_S = 1.0


class Gone(Exception):
    """The client has left."""


class Connection(Place):
    """Base of the WebSocket routes. It speaks ASGI directly, which keeps the cost of a message low."""

    def __init__(self, worker: Worker, scope: Scope, receive: Receive, send: Send) -> None:
        super().__init__(worker)
        self.scope, self._receive, self._send = scope, receive, send
        self._listening = False
        self.max_text_bytes = self.settings.max_message_bytes
        self._wake = asyncio.timeout(None)

    async def authorise(self) -> None:
        """Refuse a stranger before the stream takes a place."""

    async def converse(self) -> None:
        """Talk until the stream ends."""
        raise NotImplementedError

    async def hand_over(self) -> None:
        """Say the last words before the server stops."""

    async def linger(self) -> None:
        """Listen after the stream has ended and given up its place."""

    async def run(self) -> None:
        await self._receive()
        offered = SUBPROTOCOL in self.scope.get("subprotocols", ())
        with contextlib.suppress(Gone, TimeoutError):
            await self._transmit({"type": "websocket.accept", "subprotocol": SUBPROTOCOL if offered else None})
            try:
                await self._serve()
            except Gone:
                raise
            except Exception as error:
                refusal = as_refusal(error)
                self.worker.refused(refusal, self.scope)
                async with asyncio.timeout(_FAREWELL_S):
                    await self.send(Error.of(refusal))
                    await self._close(CLOSE_CODES[refusal.code], refusal.code)
        if SOCKET_REFUSAL in self.scope:
            self.worker.refused(self.scope[SOCKET_REFUSAL], self.scope)

    def stop(self) -> None:
        super().stop()
        if self._listening:
            self._interrupt()

    async def receive(self) -> bytes | str:
        asked_at = perf_counter()
        if asked_at - self._turn_began > TURN_S:
            await asyncio.sleep(0)
            asked_at = self._turn_began = perf_counter()
        if self._interruption:
            raise self._interruption
        self._listening = True
        try:
            message = await self._receive()
        finally:
            self._listening = False
        self._taken_at = self._active_at = perf_counter()
        if self._taken_at - asked_at > TURN_S:  # it was waited for; one from a backlog comes with no pause
            self._turn_began = self._taken_at
        data: bytes | str | None = message.get("bytes")
        if data is None and (data := message.get("text")) is None:
            raise Gone
        if len(data) > self.settings.max_message_bytes and (type(data) is bytes or len(data) > self.max_text_bytes):
            raise too_large(self.settings.max_message_bytes)
        return data

    def allow_long_text(self, most: int) -> None:
        """Let a text message be longer than other messages, up to `most` bytes. The route must then `check_length`."""
        self.max_text_bytes = max(most, self.settings.max_message_bytes)
        if set_max_size := self.scope.get(SET_MAX_SIZE):
            set_max_size(self.max_text_bytes)

    def check_length(self, text: str) -> None:
        if len(text) > self.settings.max_message_bytes:
            raise too_large(self.settings.max_message_bytes)

    def send(self, data: bytes | str | Message) -> Awaitable[None]:
        if not isinstance(data, bytes | str):
            data = data.text()
        return self._transmit({"type": "websocket.send", "bytes" if type(data) is bytes else "text": data})

    async def _serve(self) -> None:
        opened_at = perf_counter()
        await self.authorise()
        with self.worker.stream(self.stop):
            try:
                await self._converse_watched()
            except Stopping:
                async with asyncio.timeout(self.settings.drain_s):
                    await self.hand_over()
                    await self._close(RESTARTING, "restarting")
                return
            finally:
                self.worker.metrics.record()
                lasted = {"open_s": round(perf_counter() - opened_at, 3), "audio_s": round(self._audio_s, 3)}
                note("stream", path=self.scope["path"], client=client_of(self.scope), **lasted)
        with contextlib.suppress(Stopping):
            await self.linger()
        async with asyncio.timeout(_FAREWELL_S):
            await self._close(1000, "")

    async def _converse_watched(self) -> None:
        self._watch()
        try:
            async with self._wake:
                await self.converse()
        except TimeoutError as error:
            raise (self._interruption or error) from None
        finally:
            self._timer.cancel()

    def _watch(self) -> None:
        """One timer per idle period, where a timeout on each message would cost more than its audio."""
        idle_s = self.settings.idle_s
        left = self._active_at + idle_s - perf_counter()
        if left > 0:
            self._timer = asyncio.get_running_loop().call_later(max(left, 0.01), self._watch)
            return
        if self._is_opening:
            self._interruption = ServiceError("busy", f"the server could not open the stream within {idle_s:g} s", 1)
        else:
            self._interruption = ServiceError("idle", f"nothing was sent or read for {idle_s:g} s", 0)
        self._interrupt()

    def _interrupt(self) -> None:
        with contextlib.suppress(RuntimeError):  # it is already on its way out
            self._wake.reschedule(0)

    async def _close(self, code: int, reason: str) -> None:
        await self._transmit({"type": "websocket.close", "code": code, "reason": reason})

    async def _transmit(self, message: dict[str, Any]) -> None:
        try:
            await self._send(message)
        except (OSError, RuntimeError):  # ASGI servers differ in how they say that the socket has closed
            raise Gone from None


def too_large(limit: int) -> ServiceError:
    return ServiceError("too_large", f"a message may have at most {limit:,} bytes; send audio in smaller pieces")
