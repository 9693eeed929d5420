"""What the service's clients share: taking audio, and giving what comes back."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterable
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamfront import AudioError, ConfigError, StreamError
from streamfront.audio.input import Input, Stream
from streamfront.audio.pcm import Chunk
from streamfront.core.audio_format import AudioFormat
from streamfront.presets import ConfigLike
from streamfront.protocol import ServiceError
from streamfront_clients.remote.carrier import Carrier
from streamfront_clients.remote.connection import Address
from streamfront_clients.remote.resume_buffer import Replay

_UNREAD_RUNS = 64
_LARGE_SNAPSHOT_S = 10.0  # an array's takes megabytes
_ARRAY_TYPES: dict[str, np.dtype[Any]] = {"s16le": np.dtype("<i2"), "f32le": np.dtype("<f4")}

R = TypeVar("R")


class ResumingClient(Stream, Generic[R]):
    """Base of the clients for asyncio. An `R` is what comes back: frames, or a list of events."""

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
        paired = ("echo", "stereo", *(["max_echo_delay_ms"] if options.get("echo") else []))
        playback = {name: options.pop(name) for name in paired if name in options}  # the server gets it as a channel
        address = self._locate(url, config, token, proxy, options)
        self._input = Input(**dict(self._heard_as(address.query.audio)) | playback)
        if self._input.format.array:
            self._input.keep_microphones()
        self._as_it_is = "encoding" in address.query.model_fields_set and not self._input.pairing
        self._wire = wire = self._input.format if self._as_it_is else self._input.decoded
        bytes_per_s = wire.sample_rate * wire.sample_bytes
        self._buffer_s, self._buffer_bytes = buffer_s, int(buffer_s * bytes_per_s)
        snapshot_s = _LARGE_SNAPSHOT_S if wire.array else self._snapshot_s
        snapshot_bytes = int(min(snapshot_s, buffer_s / 4) * bytes_per_s)
        self._replay = Replay()
        self._carrier = Carrier(address.sending(wire), self._replay, snapshot_bytes, retry_s)
        self._arrived: list[R] = []
        self._failure: BaseException | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def ready(self) -> Any:
        """What the server said of the stream, in its `ready` message."""
        return self._carrier.ready

    @property
    def resumed(self) -> int:
        """How many times the stream has moved to a new connection."""
        return self._carrier.resumed

    async def __aenter__(self) -> Self:
        """Connect. A refusal or an unreachable server raises `ServiceError` at once."""
        if self._task:
            raise StreamError("a client carries one stream; make a new one")
        await self._carrier.connect()
        self._task = asyncio.create_task(self._carry())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._task:
            self._fail(StreamError("the client is closed"))
            await asyncio.wait([self._task])
            await self._carrier.socket.close()

    async def push(self, chunk: Chunk) -> R:
        """Send audio, and give what has come back so far. That may belong to earlier chunks."""
        await self._send(chunk)
        return self.received()

    async def flush(self) -> R:
        """End the stream, and wait for all that is still to come."""
        self._end()
        await self._until(lambda: self._carrier.done)
        return self.received()

    def received(self) -> R:
        """What has come and not yet been given. It works after an error too."""
        self._check_open()
        runs, self._arrived = self._arrived, []
        self._replay.notify()
        return runs[0] if len(runs) == 1 else self._joined(runs)

    async def stream(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> AsyncGenerator[R]:
        """Send all of `chunks` and end the stream, giving each answer the moment that it comes."""
        self._check_open()
        feeding = asyncio.create_task(self._feed(chunks))
        try:
            while self._arrived or not self._carrier.done:
                await self._until(lambda: bool(self._arrived) or self._carrier.done)
                if self._arrived:
                    yield self.received()
        finally:
            feeding.cancel()

    async def _feed(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> None:
        try:
            async for chunk in chunks if isinstance(chunks, AsyncIterable) else _one_by_one(chunks):
                await self._until(lambda: len(self._arrived) < _UNREAD_RUNS)
                await self._send(chunk)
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
            self._replay.notify()
        await asyncio.sleep(0)

    def _for_the_wire(self, chunk: Chunk) -> bytes:
        """The library's own decoder checks each chunk, so a bad one is refused here and the stream goes on."""
        if not self._as_it_is:
            return self._interleaved(self._input.push(chunk))
        wanted, data = _ARRAY_TYPES.get(self._wire.encoding), chunk
        if not isinstance(data, bytes | bytearray | memoryview):
            array = np.asarray(chunk)
            if wanted is None or array.dtype.newbyteorder("<") != wanted:
                raise AudioError(
                    f"an array of {array.dtype} is not {self._wire.encoding}; leave encoding out to send it"
                )
            data = array.astype(wanted, copy=False).tobytes()
        self._input.push(chunk)
        return bytes(data)

    def _interleaved(self, rows: NDArray[np.float32]) -> bytes:
        return self._input.as_decoded(rows).T.astype("<f4", copy=False).tobytes()

    def _end(self) -> None:
        self._check_open()
        self._replay.audio += self._interleaved(self._input.flush()) if self._input.pairing else b""
        self._replay.ended = self._input.ended = True
        self._replay.notify()

    def _check_open(self) -> None:
        if not self._task:
            raise StreamError("the client is not connected; use it in a with block")

    def _check_usable(self) -> None:
        self._check_open()
        if self._failure:
            raise self._failure
        if self._replay.ended:
            raise StreamError("the stream has ended; make a new client for another")

    def _check_outage(self) -> None:
        """A source that must wait after `buffer_s` with no server would, if it were live, be losing audio."""
        if (lost_at := self._carrier.lost_at) is not None and time.monotonic() - lost_at > self._buffer_s:
            message = f"the buffer of {self._buffer_s:g} s ran out while the server was away; {self._replay.reached}"
            self._fail(ServiceError("buffer_full", message))

    async def _carry(self) -> None:
        try:
            await self._carrier.run(self._receive)
        except Exception as error:
            self._fail(error)

    def _receive(self, message: Any) -> bool:
        if (new := self._take(message)) is not None:
            self._arrived.append(new)
        return new is not None

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        if self._task and self._task is not asyncio.current_task():
            self._task.cancel()
        self._replay.notify()

    async def _until(self, condition: Callable[[], bool], check: Callable[[], None] = lambda: None) -> None:
        while not condition():
            check()
            if self._failure:
                raise self._failure
            await self._replay.changed.wait()

    # What a route's client supplies.

    def _locate(self, url: str, config: Any, token: str | None, proxy: str | bool | None, options: Any) -> Address:
        raise NotImplementedError

    def _heard_as(self, audio: AudioFormat) -> AudioFormat:
        """The format, with the route's default for `array`."""
        return audio

    def _take(self, message: Any) -> R | None:
        """What a parsed message gives that has not come before, if anything."""
        raise NotImplementedError

    def _joined(self, runs: list[R]) -> R:
        raise NotImplementedError


async def _one_by_one(chunks: Iterable[Chunk]) -> AsyncGenerator[Chunk]:
    for chunk in chunks:
        yield chunk
