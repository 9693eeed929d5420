"""A client for asyncio, run on an event loop of its own for blocking code."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Generic, Self, TypeVar

from streamfront import StreamError
from streamfront.audio.pcm import Chunk
from streamfront_clients.remote.resuming import ResumingClient

R = TypeVar("R")
T = TypeVar("T")

_LAST_READ_S = 1.0


class Blocking(Generic[R]):
    """Base of the blocking clients."""

    def __init__(self, client: ResumingClient[R]) -> None:
        self._client = client
        self._loop: asyncio.AbstractEventLoop | None = None
        self._reading = threading.Lock()

    @property
    def ready(self) -> Any:
        """What the server said of the stream, in its `ready` message."""
        return self._client.ready

    @property
    def resumed(self) -> int:
        """How many times the stream has moved to a new connection."""
        return self._client.resumed

    def __enter__(self) -> Self:
        started: Future[asyncio.AbstractEventLoop] = Future()
        self._closed = asyncio.Event()

        async def live() -> None:
            started.set_result(asyncio.get_running_loop())
            await self._closed.wait()

        self._thread = threading.Thread(target=asyncio.run, args=(live(),), name="streamfront-client", daemon=True)
        self._thread.start()
        self._loop = started.result()
        try:
            self._run(self._client.__aenter__())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if loop := self._loop:
            try:
                self._run(self._client.__aexit__())
            finally:
                self._loop = None
                loop.call_soon_threadsafe(self._closed.set)
                self._thread.join()
                self._reading.acquire(timeout=_LAST_READ_S)  # the caller may be about to close the source

    def push(self, chunk: Chunk) -> R:
        """Send audio, and give what has come back so far. That may belong to earlier chunks."""
        return self._run(self._client.push(chunk))

    def flush(self) -> R:
        """End the stream, and wait for all that is still to come."""
        return self._run(self._client.flush())

    def received(self) -> R:
        """What has come and not yet been given. It works after an error too."""
        return self._call(self._client.received) if self._loop else self._client.received()

    def stream(self, chunks: Iterable[Chunk]) -> Generator[R]:
        """Send all of `chunks` and end the stream, giving each answer the moment that it comes.

        `chunks` is read in another thread, so it may block, as a microphone does.
        """
        runs = self._client.stream(_from_a_thread(iter(chunks), self._reading))

        async def following() -> R | None:
            return await anext(runs, None)

        while (answer := self._run(following())) is not None:
            yield answer

    def _call(self, function: Callable[[], T]) -> T:
        async def on_the_loop() -> T:
            return function()

        return self._run(on_the_loop())

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        if not self._loop:
            work.close()
            raise StreamError("the client is not connected; use it in a with block")
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


async def _from_a_thread(chunks: Iterator[Chunk], reading: threading.Lock) -> AsyncIterator[Chunk]:
    """A daemon thread reads, because a source that blocks for ever must not keep the program alive."""
    loop, wanted = asyncio.get_running_loop(), threading.Semaphore(0)
    given: asyncio.Queue[tuple[Any, BaseException | None]] = asyncio.Queue()
    over = False

    def read() -> None:
        while wanted.acquire() and not over:
            try:
                with reading:
                    item: tuple[Any, BaseException | None] = next(chunks), None
            except BaseException as error:
                item = None, error
            with contextlib.suppress(RuntimeError):  # the client has closed meanwhile
                loop.call_soon_threadsafe(given.put_nowait, item)

    threading.Thread(target=read, name="streamfront-source", daemon=True).start()
    try:
        while True:
            wanted.release()
            chunk, error = await given.get()
            if isinstance(error, StopIteration):
                return
            if error:
                raise error
            yield chunk
    finally:
        over = True
        wanted.release()
