"""What the service's clients share: sending audio, and carrying the stream over to another connection."""

import asyncio
import contextlib
import random
import time
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Iterable
from typing import Any, Generic, Self, TypeVar

import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from streamfront import AudioError, ConfigError, StreamError, protocol
from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference.columns import picked_channels
from streamfront.presets import ConfigLike
from streamfront.protocol import ServiceError
from streamfront_clients.remote.connection import Address, log, plainly
from streamfront_clients.remote.resume_buffer import Replay

_MESSAGE_BYTES = 1 << 16
_UNREAD_RUNS = 64
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.05, 2.0
_ARRAY_TYPES: dict[str, np.dtype[Any]] = {"s16le": np.dtype("<i2"), "f32le": np.dtype("<f4")}


R = TypeVar("R")


class ResumingClient(Generic[R]):
    """Base of the clients for asyncio. An `R` is what comes back: frames, or a list of events."""

    ready: Any
    _snapshot_s = 2.0

    def __init__(
        self,
        url: str,
        config: ConfigLike | None = None,
        *,
        token: str | None = None,
        proxy: str | bool | None = True,
        buffer_s: float = 30.0,
        retry_s: float = 60.0,
        **options: Any,
    ) -> None:
        if not (0.1 <= buffer_s <= 3600 and retry_s >= 0):
            raise ConfigError(f"buffer_s must be from 0.1 to 3600 and retry_s 0 or more, not {buffer_s} and {retry_s}")
        self._address = self._locate(url, config, token, proxy, options)
        self.resumed = 0
        """How many times the stream has moved to a new connection."""
        audio = self._address.query.audio
        self._decoder = Decoder(audio)
        self._as_it_is = "encoding" in self._address.query.model_fields_set
        decoded = audio.but(encoding="f32le", **picked_channels(len(audio.references)))
        self._wire = audio if self._as_it_is else decoded
        bytes_per_s = self._wire.sample_rate * self._wire.sample_bytes
        self._buffer_s, self._retry_s = buffer_s, retry_s
        self._buffer_bytes = int(buffer_s * bytes_per_s)
        self._snapshot_bytes = int(min(self._snapshot_s, buffer_s / 4) * bytes_per_s)
        self._replay = Replay()
        self._arrived: list[R] = []
        self._ended = self._done = False
        self._lost_at: float | None = None
        self._failure: BaseException | None = None
        self._waiters: list[asyncio.Future[None]] = []
        self._task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        """Connect. A refusal or an unreachable server raises `ServiceError` at once."""
        if self._task:
            raise StreamError("a client carries one stream; make a new one")
        self._socket, self.ready = await self._address.open(self._wire, None, self._read)
        self._task = asyncio.create_task(self._carry())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._task:
            self._fail(StreamError("the client is closed"))
            await asyncio.wait([self._task])
            await self._socket.close()

    async def push(self, chunk: Chunk) -> R:
        """Send audio, and give what has come back so far. That may belong to earlier chunks."""
        await self._send(chunk)
        return self.received()

    async def flush(self) -> R:
        """End the stream, and wait for all that is still to come."""
        self._end()
        await self._until(lambda: self._done)
        return self.received()

    def received(self) -> R:
        """What has come and not yet been given. It works after an error too."""
        self._check_open()
        runs, self._arrived = self._arrived, []
        self._notify()
        return runs[0] if len(runs) == 1 else self._joined(runs)

    async def stream(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> AsyncGenerator[R]:
        """Send all of `chunks` and end the stream, giving each answer the moment that it comes."""
        self._check_open()
        feeding = asyncio.create_task(self._feed(chunks))
        try:
            while self._arrived or not self._done:
                await self._until(lambda: bool(self._arrived) or self._done)
                if self._arrived:
                    yield self.received()
        finally:
            feeding.cancel()

    async def _feed(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> None:
        async def send(chunk: Chunk) -> None:
            await self._until(lambda: len(self._arrived) < _UNREAD_RUNS)
            await self._send(chunk)

        try:
            if isinstance(chunks, AsyncIterable):
                async for chunk in chunks:
                    await send(chunk)
            else:
                for chunk in chunks:
                    await send(chunk)
            self._end()
        except Exception as error:
            self._fail(error)

    async def _send(self, chunk: Chunk) -> None:
        self._check_usable()
        data = memoryview(self._for_the_wire(chunk))
        while data:
            await self._until(lambda: len(self._replay.audio) < self._buffer_bytes, self._check_outage)
            room = self._buffer_bytes - len(self._replay.audio)
            self._replay.audio += data[:room]
            data = data[room:]
            self._notify()
        await asyncio.sleep(0)

    def _for_the_wire(self, chunk: Chunk) -> bytes:
        """The library's own decoder checks each chunk, so a bad one is refused here and the stream goes on."""
        if not self._as_it_is:
            return self._decoder.decode(chunk).T.astype("<f4", copy=False).tobytes()
        if isinstance(chunk, bytes | bytearray | memoryview):
            self._decoder.decode(chunk)
            return bytes(chunk)
        array, wanted = np.asarray(chunk), _ARRAY_TYPES.get(self._wire.encoding)
        if wanted is None or array.dtype.newbyteorder("<") != wanted:
            raise AudioError(f"an array of {array.dtype} is not {self._wire.encoding}; leave encoding out to send it")
        self._decoder.decode(array)
        return array.astype(wanted, copy=False).tobytes()

    def _end(self) -> None:
        self._check_open()
        self._ended = True
        self._notify()

    def _check_open(self) -> None:
        if not self._task:
            raise StreamError("the client is not connected; use it in a with block")

    def _check_usable(self) -> None:
        self._check_open()
        if self._failure:
            raise self._failure
        if self._ended:
            raise StreamError("the stream has ended; make a new client for another")

    def _check_outage(self) -> None:
        """A source that must wait after `buffer_s` with no server would, if it were live, be losing audio."""
        if self._lost_at is not None and time.monotonic() - self._lost_at > self._buffer_s:
            message = f"the buffer of {self._buffer_s:g} s ran out while the server was away; {self._reached()}"
            self._fail(ServiceError("buffer_full", message))

    # What a route's client supplies.

    def _locate(self, url: str, config: Any, token: str | None, proxy: str | bool | None, options: Any) -> Address:
        raise NotImplementedError

    def _read(self, data: bytes | str) -> Any:
        """Parse a message. An `error` is raised."""
        raise NotImplementedError

    def _take(self, message: Any) -> R | None:
        """What a parsed message gives that has not come before, if anything."""
        raise NotImplementedError

    def _joined(self, runs: list[R]) -> R:
        raise NotImplementedError

    def _reached(self) -> str:
        """How far the stream has come, for an error."""
        raise NotImplementedError

    # What follows runs in the client's own task.

    async def _carry(self) -> None:
        try:
            wait_s = _FIRST_WAIT_S
            while loss := await self._converse(self._socket):
                if self._lost_at is None:
                    self._lost_at, wait_s = time.monotonic(), _FIRST_WAIT_S
                    log.warning("%s; resuming the stream", loss)
                self._socket, wait_s = await self._reconnect(loss, self._lost_at, wait_s)
                self.resumed += 1
                log.info("the stream has resumed")
        except Exception as error:
            self._fail(error)

    async def _reconnect(self, loss: ServiceError, lost_at: float, wait_s: float) -> tuple[ClientConnection, float]:
        while (left_s := lost_at + self._retry_s - time.monotonic()) > 0:
            await asyncio.sleep(min(max(wait_s * random.uniform(0.5, 1), loss.retry_after_s or 0), left_s))
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
            self._notify()
            try:
                socket, self.ready = await self._address.open(self._wire, self._replay.snapshot, self._read)
            except ServiceError as error:
                if error.retry_after_s is None:
                    raise
                loss = error
            else:
                self._replay.rewind()
                return socket, wait_s
        raise ServiceError("unreachable", f"could not resume within {self._retry_s:g} s: {loss}; {self._reached()}")

    async def _converse(self, socket: ClientConnection) -> ServiceError | None:
        """Send and read until the stream is done, or else give the reason to resume."""
        sending = asyncio.create_task(self._transmit(socket))
        try:
            while not self._done:
                self._receive(self._read(await socket.recv()))
        except ConnectionClosed as closed:
            return ServiceError("unreachable", plainly(closed), 0)
        except ServiceError as error:
            if error.retry_after_s is None:
                raise
            socket.transport.abort()
            return error
        finally:
            sending.cancel()
        return None

    def _receive(self, message: Any) -> None:
        if isinstance(message, protocol.Snapshot):
            self._replay.keep(message)
            self._lost_at = None
        elif (new := self._take(message)) is not None:
            self._arrived.append(new)
            self._lost_at = None
        self._done = isinstance(message, protocol.Done)
        self._notify()

    async def _transmit(self, socket: ClientConnection) -> None:
        """Send the audio from the snapshot on, with each command at the byte where it was given."""
        replay = self._replay
        sent = asked = replay.audio_start
        obeyed = replay.commands_start
        most = min(_MESSAGE_BYTES, self.ready.max_message_bytes, self._snapshot_bytes)

        def has_more() -> bool:
            return sent < replay.audio_end or replay.command(obeyed) is not None

        with contextlib.suppress(ConnectionClosed):
            while has_more() or not self._ended:
                position, command = replay.command(obeyed) or (replay.audio_end, None)
                if sent < position:
                    sent += len(piece := replay.audio_from(sent, min(most, position - sent)))
                    await socket.send(piece)
                    if sent - asked >= self._snapshot_bytes:
                        asked = sent
                        await socket.send(protocol.SnapshotRequest().text())
                elif command:
                    obeyed += 1
                    await socket.send(command)
                else:
                    try:
                        async with asyncio.timeout(self.ready.idle_s / 3):
                            while not has_more() and not self._ended:
                                await self._change()
                    except TimeoutError:
                        await socket.send(protocol.Keepalive().text())
                        self._lost_at = None
            await socket.send(protocol.End().text())

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        if self._task and self._task is not asyncio.current_task():
            self._task.cancel()
        self._notify()

    async def _until(self, condition: Callable[[], bool], check: Callable[[], None] = lambda: None) -> None:
        while not condition():
            check()
            if self._failure:
                raise self._failure
            await self._change()

    def _change(self) -> Awaitable[None]:
        self._waiters.append(asyncio.get_running_loop().create_future())
        return self._waiters[-1]

    def _notify(self) -> None:
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)
