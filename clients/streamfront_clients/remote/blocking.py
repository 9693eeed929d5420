"""A client for asyncio, run on an event loop of its own for blocking code."""

import contextlib
import threading
from collections.abc import AsyncIterator, Callable, Generator, Iterable, Iterator
from typing import Any, Generic, Self

from anyio import from_thread, to_thread

from streamfront import StreamError
from streamfront.audio.pcm import Chunk
from streamfront.core.audio_format import AudioFormat, Encoding
from streamfront_clients.remote.resuming import R, ResumingClient

_LAST_READ_S = 1.0
_END: Any = object()


class Blocking(Generic[R]):
    """Base of the blocking clients."""

    def __init__(self, client: ResumingClient[R]) -> None:
        self._client, self._reading, self._opened = client, threading.Lock(), contextlib.ExitStack()
        self._portal: from_thread.BlockingPortal | None = None

    @property
    def ready(self) -> Any:
        """What the server said of the stream, in its `ready` message."""
        return self._client.ready

    @property
    def format(self) -> AudioFormat:
        """The stream's audio options."""
        return self._client.format

    @property
    def resumed(self) -> int:
        """How many times the stream has moved to a new connection."""
        return self._client.resumed

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.callback(self._reading.acquire, timeout=_LAST_READ_S)  # the caller may be about to close the source
            portal = stack.enter_context(from_thread.start_blocking_portal())
            portal.call(self._client.__aenter__)
            stack.callback(portal.call, self._client.__aexit__)
            self._portal, self._opened = portal, stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._portal = None
        self._opened.close()

    def push(self, chunk: Chunk) -> R:
        """Send audio, and give what has come back so far. That may belong to earlier chunks."""
        return self._call(self._client.push, chunk)

    def flush(self) -> R:
        """End the stream, and wait for all that is still to come."""
        return self._call(self._client.flush)

    def played(self, reply: Chunk, *, sample_rate: int | None = None, encoding: Encoding | None = None) -> None:
        """Take audio that is about to be played, as `Cleaner.played` does. It needs `echo=True`."""
        self._call(lambda: self._client.played(reply, sample_rate=sample_rate, encoding=encoding))

    def interrupted(self) -> None:
        """Playback was cut off: drop what `played` was given, but the microphone has not reached."""
        self._call(self._client.interrupted)

    def received(self) -> R:
        """What has come and not yet been given. It works after an error too."""
        return self._call(self._client.received) if self._portal else self._client.received()

    def stream(self, chunks: Iterable[Chunk]) -> Generator[R]:
        """Send all of `chunks` and end the stream, giving each answer the moment that it comes.

        `chunks` is read in another thread, so it may block, as a microphone does.
        """
        runs = self._client.stream(self._from_a_thread(iter(chunks)))
        while (answer := self._call(anext, runs, None)) is not None:
            yield answer

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """On the client's event loop."""
        if not self._portal:
            raise StreamError("the client is not connected; use it in a with block")
        return self._portal.call(function, *arguments)

    async def _from_a_thread(self, chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
        """anyio's threads are daemons, so a source that blocks for ever does not keep the program alive."""

        def read() -> Chunk:
            with self._reading:
                return next(chunks, _END)

        while (chunk := await to_thread.run_sync(read, abandon_on_cancel=True)) is not _END:
            yield chunk
