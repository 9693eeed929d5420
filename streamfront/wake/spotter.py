"""Feeds a stream's audio to wake word engines, and makes one detection of each saying."""

from collections.abc import Sequence
from numbers import Real

from streamfront.audio.tape import Joined, Tape
from streamfront.errors import StreamError
from streamfront.wake.engine import BLOCK, RATE, USUAL_DELAY_S, WakeWordEngine
from streamfront.wake.microwakeword import MicroWakeWords

_REFRACTORY = RATE * 6 // 10  # an engine must be silent for this long before it is believed again
_PRIMING = RATE * 5 // 2
_LEAD_IN = _HANGOVER = RATE * 3 // 4  # what a resting engine hears before and after speech
_PHASE = 8 * BLOCK  # an engine skips only multiples of this, so that its steps of 30 or 80 ms keep their places


class Spotter:
    """Runs the engines over a tape of 16 kHz audio, in blocks whose places depend on nothing but the stream.

    An engine whose attribute `rests` is true skips the long stretches without speech, to save its time.
    """

    def __init__(self, engines: Sequence[WakeWordEngine], audio: Tape | Joined) -> None:
        self.quiet_until = 0
        """The sample before which a detection belongs to the last saying."""
        self.busy_until = 0
        """The sample up to which no engine rests."""
        self._engines, self._audio = engines, audio
        self._positions, self._may_rest = [0] * len(engines), [getattr(one, "rests", False) for one in engines]
        self._maskable = [engine for engine in engines if isinstance(engine, MicroWakeWords)]

    def spot(self, may_be_speech: bool, masked: bool) -> tuple[str, float, float | None] | None:
        """The word that the tape's new audio completes, if any, the time at which it ended, and its score."""
        found, end = None, self._audio.end
        for engine in self._maskable:
            engine.masked = masked
        self.busy_until = end + _HANGOVER if may_be_speech else self.busy_until
        for number, position in enumerate(self._positions):
            if self._may_rest[number] and end > self.busy_until:
                self._positions[number] = max(position, position + (end - _LEAD_IN - position) // _PHASE * _PHASE)
            else:
                found = self._catch_up(number) or found
        return found

    def prime(self, quiet_until: int, busy_until: int) -> None:
        """Bring fresh engines up to the tape's end, from its last seconds."""
        for number in range(len(self._engines)):
            self._positions[number] = -(-max(self._audio.end - _PRIMING, self._audio.start) // _PHASE) * _PHASE
            self._catch_up(number)
        self.quiet_until, self.busy_until = quiet_until, busy_until

    def _catch_up(self, number: int) -> tuple[str, float, float | None] | None:
        found = None
        for end in range(self._positions[number] + BLOCK, self._audio.end + 1, BLOCK):
            self._positions[number] = end
            if heard := self._engines[number].push(self._audio.between(end - BLOCK, end).copy()):
                word, ago_s = _checked(heard)
                score = getattr(self._engines[number], "score", None)
                score = score if isinstance(score, float) else None
                found = (word, end / RATE - ago_s, score) if end >= self.quiet_until else found
                self.quiet_until = max(end + _REFRACTORY, self.quiet_until)
        return found


def _checked(heard: object) -> tuple[str, float]:
    match heard:
        case str():
            return heard, USUAL_DELAY_S
        case (str(word), Real() as ago_s) if -0.5 <= float(ago_s) <= 2:
            return word, float(ago_s)
    raise StreamError(
        f"a wake word engine gave {heard!r:.80}; it must give None, a name, or a name and from -0.5 to 2 seconds"
    )
