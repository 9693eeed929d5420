"""Where a telephone track stands on the call's clock, and how much silence keeps it there.

A track's packets may start late, pause or stop. A pipeline needs an unbroken stream, so silence
stands in for those that are missing. Audio that does come is never dropped.
"""

from streamfront.protocol import ServiceError

RATE = 8000
SILENCE = b"\xff"
MS = RATE // 1000
JITTER = 50 * MS
PATIENCE = 400 * MS  # how far one track's packets may trail the other's before they count as missing

_LONGEST_FILL = 60 * RATE
_LONGEST_CALL = 24 * 3600 * RATE


class TrackClock:
    """Lengths and positions are in samples. `position` is how many the track has analysed, silence included."""

    def __init__(self) -> None:
        self._origin: int | None = None  # the call's time at position 0, if no packet is out of its place
        self._lateness = 0  # how far the latest packet lay past its place
        self._missed = 0  # what the other track has sent since that packet, less the silence given for it

    @property
    def offset_s(self) -> float:
        """What to add to a time in the track, for the time on the call's clock."""
        return ((self._origin or 0) - self._lateness) / RATE

    def gap_before(self, timestamp_ms: int | None, position: int) -> int:
        """The silence that goes before a packet. It is bounded; `place` passes over the rest."""
        if timestamp_ms is None or self._origin is None:
            return 0
        missing = timestamp_ms * MS - self._origin - position
        if missing > _LONGEST_CALL:
            raise ServiceError("bad_audio", "the media's timestamp jumps by more than a day")
        return min(missing, _LONGEST_FILL) if missing > JITTER else 0

    def place(self, timestamp_ms: int | None, position: int) -> None:
        """Note that a packet begins at `position`."""
        self._missed = 0
        if timestamp_ms is not None:
            origin = timestamp_ms * MS - position
            if self._origin is None or origin > self._origin + JITTER:
                self._origin = origin
            self._lateness = self._origin - origin if origin < self._origin - JITTER else 0

    def gap_beside(self, length: int) -> int:
        """The silence that keeps this track up with the other, which has just had a packet of this length."""
        if self._origin is None:
            return 0
        overdue = max(self._missed - PATIENCE, 0)
        self._missed += length - overdue
        return overdue
