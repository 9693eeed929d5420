"""The service's client for blocking code: `AsyncClient` on an event loop of its own."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator, Coroutine, Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from streamfront import Frames, StreamError
from streamfront.audio.pcm import Chunk
from streamfront.presets import ConfigLike
from streamfront.protocol import Ready
from streamfront_clients.remote.async_client import AsyncClient

T = TypeVar("T")

_LAST_READ_S = 1.0


class Client:
    """One stream through a server. The arguments and methods are `AsyncClient`'s.

        with Client("ws://127.0.0.1:8000", "snr-plp") as client:
            frames = Frames.concatenate([client.push(samples), client.flush()])

    Its thread keeps the connection alive, and resumes it, while yours is busy.
    """

    def __init__(self, url: str, config: ConfigLike | None = None, **options: Any) -> None:
        self._client = AsyncClient(url, config, **options)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._reading = threading.Lock()

    @property
    def ready(self) -> Ready:
        """What the server said of the stream: its signals, hop and latency."""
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

    def push(self, chunk: Chunk) -> Frames:
        """Send audio, and give the frames that have come back so far. They may belong to earlier chunks."""
        return self._run(self._client.push(chunk))

    def flush(self) -> Frames:
        """End the stream, and wait for all the frames that are still to come."""
        return self._run(self._client.flush())

    def received(self) -> Frames:
        """The frames that have come and not yet been given. It works after an error too."""

        async def take() -> Frames:
            return self._client.received()

        return self._run(take()) if self._loop else self._client.received()

    def stream(self, chunks: Iterable[Chunk]) -> Generator[Frames]:
        """Send all of `chunks` and end the stream, giving frames the moment that they come.

        `chunks` is read in another thread, so it may block, as a microphone does.
        """
        runs = self._client.stream(_from_a_thread(iter(chunks), self._reading))

        async def following() -> Frames | None:
            return await anext(runs, None)

        while (frames := self._run(following())) is not None:
            yield frames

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
