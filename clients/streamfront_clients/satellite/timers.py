"""Rings for the timers that have finished. Home Assistant does the counting."""

import asyncio
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamfront_clients.satellite.media import RATE
from streamfront_clients.satellite.playlist import Item, Playlist

_LONGEST_S, _GAP_S = 900, 1.0


def _bell() -> NDArray[np.float32]:
    """Three struck notes, rising."""
    t = np.arange(int(0.3 * RATE)) / RATE
    envelope = np.minimum(t / 0.005, 1) * np.exp(-8 * t) * np.minimum((t[-1] - t) / 0.02, 1)
    return np.concatenate([0.4 * envelope * np.sin(2 * np.pi * hz * t) for hz in (880, 1109, 1319)], dtype=np.float32)


class Timers:
    """It rings only when nothing else plays and `is_busy` is false, so that a ring talks over nobody."""

    def __init__(self, playlist: Playlist, is_busy: Callable[[], bool]) -> None:
        self._playlist, self._is_busy = playlist, is_busy
        self._until: dict[str, float] = {}
        self._rung: set[str] = set()
        self._next: asyncio.TimerHandle | None = None

    def finish(self, timer: str) -> None:
        self._until[timer] = time.monotonic() + _LONGEST_S
        if not self._next:
            self._ring()

    def cancel(self, timer: str) -> None:
        self._until.pop(timer, None)

    def dismiss(self) -> bool:
        """Silence those that have been heard, and tell whether there were any."""
        heard, self._rung = self._rung & self._until.keys(), set()
        for timer in heard:
            self.cancel(timer)
        if (item := self._playlist.current) and item.kind == "ring":
            self._playlist.end(item, "stopped")
        return bool(heard)

    def _ring(self) -> None:
        self._until = {timer: until for timer, until in self._until.items() if until > time.monotonic()}
        self._rung &= self._until.keys()
        bell = _bell()
        if self._until and not (self._playlist.items or self._is_busy()):
            self._rung = {*self._until}
            self._playlist.add(Item("ring", [bell]))
        self._next = (
            asyncio.get_running_loop().call_later(len(bell) / RATE + _GAP_S, self._ring) if self._until else None
        )
