"""Tells an array's beamformer when a listener wakes, so that it keeps the person and removes what went before."""

from streamfront.pipeline import Pipeline
from streamfront.stages.array.background import (
    AGO_S,
    AT_WHAT_FOLLOWS,
    AT_WORD,
    MODE,
    OPEN,
    ORDER,
    RELEASE,
    REMOVING,
    SEEKING,
    STATUS,
)

_GUARD_S = 0.15  # the person may have begun a little earlier than it seems


class Steering:
    """The beamformer holds all the state. With no array, nothing reads what this writes."""

    def __init__(self, pipe: Pipeline) -> None:
        self._engine = pipe._engine
        found = [array for key, array in self._engine.state.items() if key.endswith(".beamformer/status")]
        self._has_array, self._status = bool(found), found[-1] if found else [0.0] * STATUS

    @property
    def is_removing(self) -> bool:
        """Whether it removes speech, or may be about to."""
        return self._has_array and bool(self._status[MODE] == REMOVING or self._status[ORDER] == AT_WORD)

    def aim(self, start: int, *, at_word: bool) -> None:
        """The person began at this frame, with a wake word, or else is the next to speak from a new place."""
        grid = self._engine.plan.grid
        self._status[ORDER] = AT_WORD if at_word else AT_WHAT_FOLLOWS
        self._status[AGO_S] = self._engine.received / grid.rate - grid.time(start) + _GUARD_S

    def settle(self) -> None:
        """A request has been heard. If it came from no new place, then whoever does so later is not the person."""
        if self._status[MODE] == SEEKING:
            self._status[MODE] = OPEN

    def release(self) -> None:
        """Keep all speech again."""
        self._status[ORDER] = RELEASE if self._status[MODE] == REMOVING else 0
        self.settle()
