"""Plays a conversation's replies in order, and keeps count of how much of each was heard."""

from collections import deque
from collections.abc import Callable

from streamfront.audio.devices.duplex import Duplex
from streamfront.turns.reply import Outcome, Reply

_QUEUED_S = 2.0  # what the loudspeaker is given ahead; its own queue has a limit


class Player:
    """The replies that are playing or waiting. Its owner calls it from one thread at a time."""

    def __init__(self, room: Duplex, on_over: Callable[[Reply], None]) -> None:
        self.replies: deque[Reply] = deque()
        self._room, self._on_over = room, on_over

    @property
    def is_replying(self) -> bool:
        """Whether a reply has begun, and not ended."""
        return bool(self.replies and self.replies[0]._given_s)

    def advance(self, may_begin: bool) -> None:
        """Hand the first reply's new pieces to the loudspeaker, and go on to the next once it has been heard."""
        room = self._room
        while self.replies and (self.is_replying or may_begin):
            reply = self.replies[0]
            is_complete = reply._is_complete  # read first, since a last piece may come meanwhile
            reply.heard_s = max(reply._given_s - room.remaining_s, reply.heard_s)
            while reply._pieces and room.remaining_s < _QUEUED_S:
                room.play(piece := reply._pieces.popleft(), sample_rate=reply._rate)
                reply._given_s += len(piece) / reply._rate
            if not is_complete or reply._pieces or room.playing:
                return
            reply.heard_s = reply._given_s
            self._end(reply, "played")

    def cancel(self, outcome: Outcome, which: Callable[[Reply], bool] = lambda _: True) -> None:
        """End these replies, whether they are playing or waiting."""
        for reply in [*filter(which, self.replies)]:
            if reply._given_s:
                self._room.stop()
            self._end(reply, outcome)

    def _end(self, reply: Reply, outcome: Outcome) -> None:
        self.replies.remove(reply)
        reply._finish(outcome)
        self._on_over(reply)
