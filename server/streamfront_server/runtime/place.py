"""A stream's place in a worker: its share of the cost, its turns on the event loop, and the word to stop."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from time import perf_counter
from typing import Any, TypeVar

from streamfront.protocol import Waiting
from streamfront_server.runtime.warmup import NotCompiled
from streamfront_server.runtime.worker import ThreadPool, Worker

TURN_S = 0.001
"""How long a stream with a backlog keeps the event loop before it lets the others run."""
_NOTICE_S = 2.0

T = TypeVar("T")
Priced = tuple[float, Callable[[], T]]
"""A stream's cost, and what builds it."""


class Stopping(Exception):
    """The server is stopping."""


class Place:
    """It needs no socket. Hold it with `worker.stream(place.stop)`, for as long as its stream runs."""

    def __init__(self, worker: Worker) -> None:
        self.worker, self.settings = worker, worker.settings
        self._audio_s, self._is_opening = 0.0, False
        self._taken_at = self._active_at = self._turn_began = perf_counter()
        self._interruption: Exception | None = None

    def stop(self) -> None:
        """Have `Stopping` raised at the next point where the stream is whole."""
        self._interruption = self._interruption or Stopping()

    def weigh(self, *sources: Any) -> None:
        """Count their cost as this place's, or raise `busy`."""
        self.worker.weigh(self.stop, sum(source.cost for source in sources))

    async def tell_of_wait(self, waiting: Waiting) -> None:
        """Pass on that the stream is waiting for the compiler."""

    async def when_compiled(self, pool: ThreadPool, build: Callable[[], T]) -> T:
        """Call this in the pool. On a server's first start, that may have to wait for its kernels."""
        while True:
            try:
                return await pool.run(build)
            except NotCompiled as cold:
                told_at = -math.inf
                async for left in cold.countdown():
                    self._check()
                    if perf_counter() - told_at > _NOTICE_S:
                        told_at = perf_counter()
                        await self.tell_of_wait(Waiting(message=str(cold), kernels=left))

    async def admit(self, pool: ThreadPool, price: Callable[[], Priced[T]]) -> T:
        """Build a stream in this pool, but only once the worker has found room for its cost."""
        self._is_opening = True
        try:
            cost, build = await self.when_compiled(pool, price)
            self.worker.weigh(self.stop, cost)
            return await pool.run(build)
        finally:
            self._is_opening, self._active_at = False, perf_counter()

    async def give_way(self) -> None:
        """Within a long message: let the other streams run, and stop if the server is stopping."""
        if perf_counter() - self._turn_began > TURN_S:
            await asyncio.sleep(0)
            self._turn_began = perf_counter()
        self._check()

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
