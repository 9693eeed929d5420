"""Feeds a stream's audio to wake word engines, and makes one detection of each saying."""

from collections.abc import Sequence
from numbers import Real

from streamfront.audio.tape import Tape
from streamfront.errors import StreamError
from streamfront.wake.engine import BLOCK, RATE, USUAL_DELAY_S, WakeWordEngine

_REFRACTORY = RATE * 6 // 10  # an engine must be silent for this long before it is believed again
_PRIMING = RATE * 5 // 2
_PHASE = 8 * BLOCK  # priming starts at a multiple of this, so that steps of 30 and 80 ms fall where they fell


class Spotter:
    """Runs the engines over a tape of 16 kHz audio, in blocks whose places depend on nothing but the stream."""

    def __init__(self, engines: Sequence[WakeWordEngine], audio: Tape) -> None:
        self.quiet_until = 0
        """The sample before which a detection belongs to the last saying."""
        self._engines, self._audio, self._position = engines, audio, 0

    def spot(self) -> tuple[str, float] | None:
        """The word that the tape's new audio completes, if any, and the time at which it ended."""
        found = None
        while self._position + BLOCK <= self._audio.end:
            block = self._audio.between(self._position, self._position + BLOCK)
            self._position += BLOCK
            for engine in self._engines:
                if heard := engine.push(block.copy()):
                    word, ago_s = _checked(heard)
                    found = (word, self._position / RATE - ago_s) if self._position >= self.quiet_until else found
                    self.quiet_until = self._position + _REFRACTORY
        return found

    def prime(self, quiet_until: int) -> None:
        """Bring fresh engines up to the tape's end, from its last seconds."""
        self._position = -(-max(self._audio.end - _PRIMING, self._audio.start) // _PHASE) * _PHASE
        self.spot()
        self.quiet_until = quiet_until


def _checked(heard: object) -> tuple[str, float]:
    match heard:
        case str():
            return heard, USUAL_DELAY_S
        case (str(word), Real() as ago_s) if -0.5 <= float(ago_s) <= 2:
            return word, float(ago_s)
    raise StreamError(
        f"a wake word engine gave {heard!r:.80}; it must give None, a name, or a name and from -0.5 to 2 seconds"
    )
