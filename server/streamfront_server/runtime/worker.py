"""What one process's connections share: its settings, its places, its threads, its wake words and its metrics."""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.types import Scope

from streamfront.protocol import ServiceError
from streamfront_server.runtime.logs import note
from streamfront_server.runtime.metrics import Metrics
from streamfront_server.runtime.wake_words import WakeWords
from streamfront_server.settings import ServerSettings

T = TypeVar("T")


class ThreadPool(ThreadPoolExecutor):
    """Threads for one kind of slow work, so that it waits only behind its own kind."""

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self.submit(function, *arguments))


class Worker:
    """Admits streams and uploads while there is room, and drains them at a stop."""

    def __init__(self, settings: ServerSettings) -> None:
        self.settings = settings
        self.metrics, self.wake_words = Metrics(), WakeWords(settings.wake_folder)
        self.ready = False
        """Warmed up, and not stopping."""
        self.opening, self.designing = ThreadPool(1, "streamfront-open"), ThreadPool(1, "streamfront-design")
        self.analysing, self.extracting = ThreadPool(2, "streamfront-analyse"), ThreadPool(1, "streamfront-extract")
        self.decoding = ThreadPool(settings.max_uploads, "streamfront-decode")  # one may wait long for its decoder
        self._streams: dict[Callable[[], None], float] = {}  # each one's hand-over, and its cost
        self._uploads: set[asyncio.Timeout] = set()

    @contextlib.contextmanager
    def stream(self, hand_over: Callable[[], None]) -> Iterator[None]:
        """Hold a stream's place. `hand_over` is called if the server stops meanwhile."""
        self._admit(len(self._streams), self.settings.max_streams, "streams")
        self._streams[hand_over] = 0
        self.metrics.opened.inc()
        try:
            with self.metrics.streams.track_inprogress():
                yield
        finally:
            del self._streams[hand_over]

    def weigh(self, hand_over: Callable[[], None], cost: float) -> None:
        """Count a stream's cost, once known. A few heavy streams fill a worker as surely as many light ones."""
        others = sum(self._streams.values()) - self._streams[hand_over]
        if others + cost > self.settings.max_total_cost and others:
            raise _later("busy", "the server has no room for a stream of this cost")
        self._streams[hand_over] = cost

    @contextlib.asynccontextmanager
    async def upload(self) -> AsyncIterator[None]:
        """Hold an upload's place. If the server stops meanwhile, the upload has `drain_s` to end."""
        self._admit(len(self._uploads), self.settings.max_uploads, "uploads")
        self.metrics.uploads.inc()
        self._uploads.add(time_left := asyncio.timeout(None))
        try:
            async with time_left:
                yield
        except TimeoutError:
            raise _later("restarting", "the server is stopping; send the upload again") from None
        finally:
            self._uploads.remove(time_left)

    def refused(self, error: ServiceError, scope: Scope) -> None:
        self.metrics.refusals.labels(error.code).inc()
        note("refused", code=error.code, client=client_of(scope))  # not the message, which may quote a secret

    async def drain(self) -> None:
        """Turn unready, and give each stream `drain_s` to take its snapshot and go, and each upload as long to end."""
        if self.ready:
            note("stopping", streams=len(self._streams))
            for time_left in self._uploads:
                time_left.reschedule(asyncio.get_running_loop().time() + self.settings.drain_s)
        self.ready = False
        for hand_over in list(self._streams):
            hand_over()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.settings.drain_s):
                while self._streams or self._uploads:
                    await asyncio.sleep(0.01)

    def _admit(self, taken: int, places: int, what: str) -> None:
        if not self.ready:
            raise _later("restarting", "the server is starting or stopping")
        if taken >= places:
            raise _later("busy", f"the server is at its limit of {places} {what}")


def _later(code: str, message: str) -> ServiceError:
    """The waits are spread out, so that those refused together do not return together."""
    return ServiceError(code, message, round(random.uniform(1, 2), 2))


def client_of(scope: Scope) -> str | None:
    return scope["client"][0] if scope.get("client") else None
