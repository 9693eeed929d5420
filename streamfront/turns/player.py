"""Plays a conversation's replies and announcements in order, and keeps count of how much of each was heard."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.duplex import Duplex
from streamfront.audio.devices.feed import BrokenOffError
from streamfront.turns.reply import Outcome, Reply

_QUEUED_S = 2  # what the loudspeaker is given ahead
_UNNOTICED_S = 1.5  # whoever has interrupted this soon was going to speak anyway


class Player:
    """The replies that are playing or waiting. Its owner calls it from one thread at a time."""

    def __init__(
        self, room: Duplex, stall_s: float, on_begin: Callable[[Reply], None], on_over: Callable[[Reply], None]
    ) -> None:
        self.replies: deque[Reply] = deque()
        self.playing: Reply | None = None
        """The one that has begun, and not ended."""
        self._room, self._stall_s, self._on_begin, self._on_over = room, stall_s, on_begin, on_over
        self._opening: list[NDArray[np.float32]] = []  # what was played of it, while it may yet start again
        self._dry_since = time.monotonic()

    def advance(self, may_begin: bool) -> None:
        """Hand a reply's new samples to the loudspeaker, and go on to the next once it has been heard."""
        while (reply := self.playing or (self._next() if may_begin else None)) and self._play(reply):
            self._end(reply, "played")
        if self._room.playing or not (self.playing or (may_begin and self.replies)):
            self._dry_since = time.monotonic()
        elif time.monotonic() - self._dry_since > self._stall_s:
            reply = self.playing or self.replies[0]
            reply._fail(BrokenOffError(f"its iterable gave no audio for {self._stall_s:g} s; stall_s allows longer"))
            self._end(reply, "failed")

    def cancel(self, outcome: Outcome, which: Callable[[Reply], bool]) -> None:
        """End these replies, whether they are playing or waiting."""
        for reply in [*filter(which, self.replies)]:
            if reply is self.playing:
                self._room.stop()
            self._end(reply, outcome)

    def stoppable(self) -> list[Reply]:
        """All but the announcements that have yet to begin."""
        return [reply for reply in self.replies if reply._has_begun or reply._kind == "reply"]

    def give_way(self) -> None:
        """The person has taken the turn. An announcement that had only just begun will start again."""
        if (reply := self.playing) and reply._kind != "reply" and reply.heard_s < _UNNOTICED_S:
            self._room.stop()
            reply._feed.give_back(self._opening)
            self.playing, self._opening, reply.heard_s = None, [], 0.0
        self.cancel("interrupted", lambda reply: reply is self.playing or reply._kind == "reply")

    def _next(self) -> Reply | None:
        """The first, if it has audio. While that is a reply that has none, the first announcement may pass it."""
        firsts = [*self.replies][:1] + [reply for reply in self.replies if reply._kind != "reply"][:1]
        return next((reply for reply in firsts if reply._feed.made or reply._feed.is_exhausted), None)

    def _play(self, reply: Reply) -> bool:
        """True once all of it has been heard."""
        room, feed = self._room, reply._feed
        if not self.playing and feed.made:
            self.playing, reply._has_begun = reply, True
            self._on_begin(reply)
        reply.heard_s = max(feed.taken / reply._rate - room.remaining_s, reply.heard_s)
        while room.remaining_s < _QUEUED_S and len(piece := feed.take(_QUEUED_S * reply._rate)):
            room.play(piece, sample_rate=reply._rate)
            self._opening += [piece] * (reply.heard_s < _UNNOTICED_S)
        if not feed.is_exhausted or room.playing:
            return False
        reply.heard_s = feed.taken / reply._rate
        return True

    def _end(self, reply: Reply, outcome: Outcome) -> None:
        if reply is self.playing:
            self.playing, self._opening = None, []
        self.replies.remove(reply)
        self._dry_since = time.monotonic()
        reply._finish(outcome)
        self._on_over(reply)
