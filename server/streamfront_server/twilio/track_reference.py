"""A call's outbound track as the reference for its inbound one, lined up by their packets' timestamps.

Lengths and times are in samples of mu-law, which are bytes.
"""

from collections import deque

from streamfront_server.twilio.track_clock import JITTER, MS, PATIENCE, RATE, SILENCE

_PACKET = 20 * MS
_PAUSE = 200 * MS  # of inbound audio with no outbound packet among it
_KEPT = 10 * RATE


class TrackReference:
    """Holds inbound audio until the outbound audio of the same moment has come, or seems not to be coming."""

    def __init__(self) -> None:
        self._inbound, self._outbound = _Cursor(), _Cursor()
        self._played, self._played_from = bytearray(), 0
        self._waiting: deque[tuple[int, bytes]] = deque()
        self._since_played = _PAUSE
        self.held = 0
        """How much inbound audio is waiting."""

    def play(self, timestamp_ms: int | None, audio: bytes) -> None:
        at = self._outbound.place(timestamp_ms, len(audio)) - self._played_from
        if not 0 <= at <= len(self._played) + _KEPT:
            self._played, self._played_from, at = bytearray(), self._played_from + at, 0
        self._played += SILENCE * (at - len(self._played))
        self._played[at : at + len(audio)] = audio
        stale = max(len(self._played) - _KEPT, 0)
        del self._played[:stale]
        self._played_from += stale
        self._since_played = 0

    def hear(self, timestamp_ms: int | None, audio: bytes) -> None:
        if audio:
            self._waiting.append((self._inbound.place(timestamp_ms, len(audio)), audio))
            self.held += len(audio)
            self._since_played += len(audio)

    def pairs(self, *, wait: bool = True) -> bytes:
        """The inbound audio that is ready, interleaved with its reference."""
        # Even in a pause one packet waits, since the outbound track may start again at that same moment.
        patience = 0 if not wait else PATIENCE if self._since_played < _PAUSE else _PACKET
        heard, played = bytearray(), bytearray()
        while self._waiting:
            at, audio = self._waiting[0]
            if at + len(audio) > (self._outbound.end or 0) and self.held <= patience:
                break
            self._waiting.popleft()
            self.held -= len(audio)
            heard += audio
            played += self._played_at(at, len(audio))
        pairs = bytearray(2 * len(heard))
        pairs[::2], pairs[1::2] = heard, played
        return bytes(pairs)

    def _played_at(self, at: int, length: int) -> bytes:
        start = at - self._played_from
        known = self._played[max(start, 0) : max(start + length, 0)]
        return (SILENCE * min(-start, length) + known).ljust(length, SILENCE)


class _Cursor:
    """Where a track's packets lie on the call's clock.

    The canceller must learn each jump in the echo's delay anew. So a packet follows on from the last, unless its
    timestamp strays further than this track's have lately: then some were lost, or the track has paused.
    """

    def __init__(self) -> None:
        self.end: int | None = None
        self._jitter = JITTER / 2

    def place(self, timestamp_ms: int | None, length: int) -> int:
        if timestamp_ms is None:
            at = self.end or 0
        elif self.end is None or (stray := abs(timestamp_ms * MS - self.end)) > self._tolerance:
            at = timestamp_ms * MS
        else:
            at, self._jitter = self.end, max(0.95 * self._jitter, stray)
        self.end = at + length
        return at

    @property
    def _tolerance(self) -> float:
        return min(_PACKET / 2 + 2 * self._jitter, JITTER)
