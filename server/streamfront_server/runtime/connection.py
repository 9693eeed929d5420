"""One WebSocket's life: admission, idle time, fair turns, errors and the hand-over at a stop.

A connection is one task with no queue of its own. It takes a message, answers it, and only then
takes the next, so a client that does not read is not read from either.
"""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Any, TypeVar

from starlette.types import Receive, Scope, Send

from streamfront.protocol import CLOSE_CODES, RESTARTING, SUBPROTOCOL, WAITING_SUBPROTOCOL, Error, ServiceError, Waiting
from streamfront_server.runtime.logs import note
from streamfront_server.runtime.refusals import as_refusal
from streamfront_server.runtime.warmup import NotCompiled
from streamfront_server.runtime.worker import ThreadPool, Worker, client_of

TURN_S = 0.001
"""How long a connection with a backlog keeps the event loop before it lets the others run."""
SOCKET_REFUSAL = "streamfront.refused"
"""The key in a scope under which the socket leaves an error that it sent by itself."""
SET_MAX_SIZE = "streamfront.set_max_size"
"""The key in a scope of the function that changes the socket's limit on a message, if it has one."""
_FAREWELL_S = 1.0
_NOTICE_S = 2.0

T = TypeVar("T")


class Gone(Exception):
    """The client has left."""


class Stopping(Exception):
    """The server is stopping."""


class Connection:
    """Base of the WebSocket routes. It speaks ASGI directly, which keeps the cost of a message low."""

    def __init__(self, worker: Worker, scope: Scope, receive: Receive, send: Send) -> None:
        self.worker, self.settings, self.scope = worker, worker.settings, scope
        self._audio_s = 0.0
        self._taken_at = perf_counter()
        self._receive, self._send = receive, send
        self._active_at = self._turn_began = self._taken_at
        self._listening = False
        self._max_text_bytes = self.settings.max_message_bytes
        self.hears_of_waits = WAITING_SUBPROTOCOL in scope.get("subprotocols", ())
        self._interruption: Exception | None = None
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
                    await self.send(Error.of(refusal).text())
                    await self._close(CLOSE_CODES[refusal.code], refusal.code)
        if SOCKET_REFUSAL in self.scope:
            self.worker.refused(self.scope[SOCKET_REFUSAL], self.scope)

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
        if len(data) > self.settings.max_message_bytes and (type(data) is bytes or len(data) > self._max_text_bytes):
            raise too_large(self.settings.max_message_bytes)
        return data

    def allow_long_text(self, most: int) -> None:
        """Let a text message be longer than other messages, up to `most` bytes. The route must then `check_length`."""
        self._max_text_bytes = max(most, self.settings.max_message_bytes)
        if set_max_size := self.scope.get(SET_MAX_SIZE):
            set_max_size(self._max_text_bytes)

    def check_length(self, text: str) -> None:
        if len(text) > self.settings.max_message_bytes:
            raise too_large(self.settings.max_message_bytes)

    async def give_way(self) -> None:
        """Within a long message: let the other connections run, and stop if the server is stopping."""
        if perf_counter() - self._turn_began > TURN_S:
            await asyncio.sleep(0)
            self._turn_began = perf_counter()
        self._check()

    async def when_compiled(self, pool: ThreadPool, build: Callable[[], T]) -> T:
        """Build a stream in this pool. On a server's first start, that may have to wait for its kernels."""
        while True:
            try:
                return await pool.run(build)
            except NotCompiled as cold:
                told_at = -math.inf
                async for left in cold.countdown():
                    self._check()
                    if self.hears_of_waits and perf_counter() - told_at > _NOTICE_S:
                        told_at = perf_counter()
                        await self.send(Waiting(message=str(cold), kernels=left).text())

    def send(self, data: bytes | str) -> Awaitable[None]:
        return self._transmit({"type": "websocket.send", "bytes" if type(data) is bytes else "text": data})

    def weigh(self, *sources: Any) -> None:
        self.worker.weigh(self._on_stop, sum(source.cost for source in sources))

    async def pump(
        self,
        source: Any,
        data: bytes,
        analyse: Callable[[bytes], list[T]],
        deliver: Callable[[T], Awaitable[None]],
        whole: bool = False,
    ) -> None:
        """Analyse a message's audio, here if that is quick and otherwise in a thread, a slice at a time.

        A stop may come between slices, unless it must be taken `whole`.
        """
        before = source.input_bytes
        try:
            if len(data) <= source.inline_bytes:
                for answer in analyse(data):
                    await deliver(answer)
                return
            for at in range(0, len(data), source.slice_bytes):
                if not whole:
                    self._check()
                for answer in await self.worker.analysing.run(analyse, data[at : at + source.slice_bytes]):
                    await deliver(answer)
        finally:
            self._audio_s += (seconds := (source.input_bytes - before) / source.bytes_per_s)
            self.worker.metrics.count_message(seconds, perf_counter() - self._taken_at)

    def _check(self) -> None:
        """Mark progress at a point where the stream is whole, and stop there if the server is stopping."""
        self._active_at = perf_counter()
        if self._interruption:
            raise self._interruption

    async def _serve(self) -> None:
        opened_at = perf_counter()
        await self.authorise()
        with self.worker.stream(self._on_stop):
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
        else:
            self._interruption = ServiceError("idle", f"nothing was sent or read for {idle_s:g} s", 0)
            self._interrupt()

    def _on_stop(self) -> None:
        self._interruption = self._interruption or Stopping()
        if self._listening:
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
