"""Plays replies, announcements and rings one after another, and tells how each has ended."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamfront import AudioError, Conversation, StreamfrontError
from streamfront.audio.devices.feed import POLL_S
from streamfront.turns.reply import Reply
from streamfront_clients.satellite import media

log = logging.getLogger("streamfront.satellite")

Outcome = Literal["played", "failed", "stopped", "interrupted", "replaced"]

_LONGEST_S = 300  # Home Assistant waits no longer for an announcement
_MOST_WAITING = 16


@dataclass(eq=False)
class Item:
    kind: Literal["reply", "question", "announcement", "ring"]
    sounds: list[str | NDArray[np.float32]]
    """URLs or samples that have yet to begin. All but the last are only a chime."""
    on_over: Callable[[Outcome], None] = lambda _: None
    reply: Reply | None = None
    has_failed: bool = False

    @property
    def heard_s(self) -> float:
        """Of its last sound."""
        return self.reply.heard_s if self.reply and not self.sounds else 0

    def fail(self, error: AudioError) -> None:
        self.has_failed = True
        log.error("the %s cannot be played: %s", self.kind, error)


class Playlist:
    """`on_tick` is called often while anything plays or waits, and once after. With no `conversation`, items wait."""

    def __init__(self, stereo: bool, on_tick: Callable[[], None]) -> None:
        self.conversation: Conversation | None = None
        self.items: list[Item] = []
        self._stereo, self._on_tick, self._is_ticking = stereo, on_tick, False

    @property
    def current(self) -> Item | None:
        return next(iter(self.items), None)

    def add(self, item: Item) -> None:
        self.items.append(item)
        if len(self.items) > _MOST_WAITING:
            log.error("the %s is not played: %d others are waiting", item.kind, _MOST_WAITING)
            self.end(item, "failed")
        elif not self._is_ticking:
            self._tick()

    def end(self, item: Item, outcome: Outcome) -> None:
        if item in self.items:
            self.items.remove(item)
            if item.reply and self.conversation:
                self.conversation.stop(item.reply)
            item.on_over(outcome)

    def clear(self, outcome: Outcome) -> None:
        for item in self.items[::-1]:
            self.end(item, outcome)

    def _tick(self) -> None:
        self._is_ticking = True
        while (item := self.current) and self.conversation and (not item.reply or item.reply.outcome):
            if item.reply and item.reply.outcome == "interrupted":
                self.end(item, "interrupted")
            elif item.sounds:
                self._begin(item, self.conversation)
            else:
                self.end(item, "failed" if item.has_failed or not item.heard_s else "played")
        self._on_tick()
        self._is_ticking = bool(self.items)
        if self.items:
            asyncio.get_running_loop().call_later(POLL_S, self._tick)

    def _begin(self, item: Item, conversation: Conversation) -> None:
        """Even a reply is announced: Home Assistant has acted by now, so no later speech may take the reply back."""
        sound, item.has_failed = item.sounds.pop(0), False
        try:
            audio = media.stream(sound, _LONGEST_S, self._stereo, item.fail) if isinstance(sound, str) else sound
            item.reply = conversation.announce(audio, sample_rate=media.RATE)
        except StreamfrontError:  # the devices have failed, which their reader reports
            self.end(item, "failed")
