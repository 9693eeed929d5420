"""The service's client for asyncio. It gives the library's `Frames`, and survives the loss of a server."""

import asyncio
import contextlib
import random
import time
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Iterable
from typing import Any, Self

import numpy as np
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from streamfront import AudioError, ConfigError, Event, Frames, StreamError, protocol
from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference import picked_channels
from streamfront.presets import ConfigLike
from streamfront.protocol import Ready, ServiceError
from streamfront_clients.remote.connection import Address, log, plainly, read_text
from streamfront_clients.remote.resume_buffer import Replay

_SNAPSHOT_S = 2.0
_MESSAGE_BYTES = 1 << 16
_UNREAD_RUNS = 64
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.05, 2.0
_ARRAY_TYPES: dict[str, np.dtype[Any]] = {"s16le": np.dtype("<i2"), "f32le": np.dtype("<f4")}


class AsyncClient:
    """One stream through a server.

        async with AsyncClient("ws://127.0.0.1:8000", "snr-plp", sample_rate=48_000) as client:
            async for frames in client.stream(chunks):
                ...

    After a stop, a crash or a cut connection it resumes, with no frame or event lost or repeated.

    Args:
        url: The server's address, or a stream's whole URL.
        config: A preset's name, or anything else that `Pipeline` takes.
        token: The server's token, if it has one.
        proxy: An HTTP or SOCKS proxy's URL, or `None` for none. By default the system's is used,
            except for a server on this machine.
        buffer_s: How much audio is kept for resuming. A faster source waits for room.
        retry_s: How long to try to resume before giving up.
        options: `Pipeline`'s. Audio travels as mono float32, with its reference if it has one, unless you name an
            `encoding`: then it travels as it is, and must be bytes or arrays of that type.
    """

    ready: Ready
    """What the server said of the stream: its signals, hop and latency."""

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
        self._address = Address.of(url, config, token, proxy, options)
        self.resumed = 0
        """How many times the stream has moved to a new connection."""
        audio = self._address.query.audio
        self._decoder = Decoder(audio)
        self._as_it_is = "encoding" in self._address.query.model_fields_set
        decoded = audio.but(encoding="f32le", **picked_channels(audio.reference_channel is not None))
        self._wire = audio if self._as_it_is else decoded
        bytes_per_s = self._wire.sample_rate * self._wire.sample_bytes
        self._buffer_s, self._retry_s = buffer_s, retry_s
        self._buffer_bytes = int(buffer_s * bytes_per_s)
        self._snapshot_bytes = int(min(_SNAPSHOT_S, buffer_s / 4) * bytes_per_s)
        self._replay = Replay()
        self._arrived: list[Frames] = []
        self._ended = self._done = False
        self._lost_at: float | None = None
        self._failure: BaseException | None = None
        self._waiters: list[asyncio.Future[None]] = []
        self._task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        """Connect. A refusal or an unreachable server raises `ServiceError` at once."""
        if self._task:
            raise StreamError("a client carries one stream; make a new one")
        socket, self.ready = await self._address.open(self._wire, None)
        self._layout = self.ready.layout()
        self._socket = socket
        self._task = asyncio.create_task(self._carry())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._task:
            self._fail(StreamError("the client is closed"))
            await asyncio.wait([self._task])
            await self._socket.close()

    async def push(self, chunk: Chunk) -> Frames:
        """Send audio, and give the frames that have come back so far. They may belong to earlier chunks."""
        await self._send(chunk)
        return self.received()

    async def flush(self) -> Frames:
        """End the stream, and wait for all the frames that are still to come."""
        self._end()
        await self._until(lambda: self._done)
        return self.received()

    def received(self) -> Frames:
        """The frames that have come and not yet been given. It works after an error too."""
        self._check_open()
        runs, self._arrived = self._arrived or [self._replay.no_frames(self._layout)], []
        self._notify()
        return runs[0] if len(runs) == 1 else Frames.concatenate(runs)

    async def stream(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> AsyncGenerator[Frames]:
        """Send all of `chunks` and end the stream, giving frames the moment that they come."""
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
        self._check_open()
        if self._failure:
            raise self._failure
        if self._ended:
            raise StreamError("the stream has ended; make a new client for another")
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

    def _check_outage(self) -> None:
        """A source that must wait after `buffer_s` with no server would, if it were live, be losing audio."""
        if self._lost_at is not None and time.monotonic() - self._lost_at > self._buffer_s:
            message = f"the buffer of {self._buffer_s:g} s ran out while the server was away; {self._reached()}"
            self._fail(ServiceError("buffer_full", message))

    def _reached(self) -> str:
        return (
            f"the stream ends after frame {self._replay.next_frame - 1}" if self._replay.next_frame else "no frame came"
        )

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
                log.info("the stream has resumed at frame %d", self._replay.next_frame)
        except Exception as error:
            self._fail(error)

    async def _reconnect(self, loss: ServiceError, lost_at: float, wait_s: float) -> tuple[ClientConnection, float]:
        while (left_s := lost_at + self._retry_s - time.monotonic()) > 0:
            await asyncio.sleep(min(max(wait_s * random.uniform(0.5, 1), loss.retry_after_s or 0), left_s))
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
            self._notify()
            try:
                socket, self.ready = await self._address.open(self._wire, self._replay.snapshot)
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
                self._take(await socket.recv())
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

    def _take(self, data: bytes | str) -> None:
        replay, frames = self._replay, None
        message = read_text(data, self.ready.events) if isinstance(data, str) else None
        if isinstance(data, bytes):
            frames = replay.new_part(protocol.frames_from_binary(data, self._layout)[0])
        elif isinstance(message, protocol.EventMessage):
            replay.note(Event(message.type, message.time))
        elif isinstance(message, protocol.Snapshot):
            replay.keep(message)
            self._lost_at = None
        elif isinstance(message, protocol.Done):
            frames, self._done = replay.new_part(replay.no_frames(self._layout)), True
        elif isinstance(message, Ready):
            self.ready = message
        if frames is not None and (len(frames) or frames.events):
            self._arrived.append(frames)
            self._lost_at = None
        self._notify()

    async def _transmit(self, socket: ClientConnection) -> None:
        replay = self._replay
        sent = asked = replay.audio_start
        most = min(_MESSAGE_BYTES, self.ready.max_message_bytes, self._snapshot_bytes)
        with contextlib.suppress(ConnectionClosed):
            while sent < replay.audio_end or not self._ended:
                if sent < replay.audio_end:
                    sent += len(piece := replay.audio_from(sent, most))
                    await socket.send(piece)
                    if sent - asked >= self._snapshot_bytes:
                        asked = sent
                        await socket.send(protocol.SnapshotRequest().text())
                    continue
                try:
                    async with asyncio.timeout(self.ready.idle_s / 3):
                        while sent == replay.audio_end and not self._ended:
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
