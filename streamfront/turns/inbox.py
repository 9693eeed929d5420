"""The events that wait for a program while it is busy, read with `for` or with `async for`."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, Self, TypeVar

import numpy as np

from streamfront.turns.events import ListenerEvent

T = TypeVar("T")

_MOST_EVENTS = 1000
_WAIT_S = 0.2  # a thread that waits for a cancelled task ends within this time


class Inbox:
    """A queue of events, and of errors to raise in the reader's thread."""

    def __init__(self) -> None:
        self.events: deque[ListenerEvent] = deque()
        self.closed = False
        self.changed = threading.Condition()
        """Guards the queue. Its owner guards its own state with it too."""
        self._checks: deque[Callable[[], None]] = deque()

    def put(self, event: ListenerEvent) -> None:
        """Live audio joins any that still waits, so that it cannot crowd the requests out."""
        if event.audio is not None and self.events and (last := self.events[-1]).audio is not None:
            event = replace(self.events.pop(), audio=np.concatenate([last.audio, event.audio]))
        if len(self.events) >= _MOST_EVENTS:
            lost = self.events.popleft()
            logging.getLogger("streamfront").warning("nothing reads the conversation; a %s is dropped", lost.type)
        self.events.append(event)
        self.changed.notify_all()

    def put_check(self, check: Callable[[], None]) -> None:
        """Have the reader call this, which may raise."""
        self._checks.append(check)
        self.changed.notify_all()

    def run_checks(self) -> None:
        while self._checks:
            self._checks.popleft()()

    def wait(self) -> None:
        with self.changed:
            self.changed.wait_for(lambda: self.events or self._checks or self.closed, _WAIT_S)


class Reader(Generic[T]):
    """Gives what `pick` makes of each event, unless that is `None`."""

    def __init__(self, inbox: Inbox, pick: Callable[[ListenerEvent], T | None]) -> None:
        self._inbox, self._pick = inbox, pick

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        while (item := self._take()) is None:
            if self._inbox.closed:
                raise StopIteration
            self._inbox.wait()
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        import asyncio  # here, since it would add a twentieth to every program's start

        while (item := self._take()) is None:
            if self._inbox.closed:
                raise StopAsyncIteration
            await asyncio.to_thread(self._inbox.wait)  # the thread only waits, so cancelling loses no event
        return item

    def _take(self) -> T | None:
        """What was heard before a failure is given before its error."""
        with self._inbox.changed:
            while self._inbox.events:
                if (item := self._pick(self._inbox.events.popleft())) is not None:
                    return item
            self._inbox.run_checks()
            return None
