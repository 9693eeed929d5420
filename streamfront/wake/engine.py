"""What a listener asks of a wake word engine."""

import math
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

RATE = 16_000
BLOCK = 480
"""The samples that an engine is given at a time: 30 ms."""
USUAL_DELAY_S = 0.12
"""How long after its end a word is taken to be reported, where the engine does not say."""


def threshold_at(sensitivity: float, usual: float) -> float:
    """A model's threshold of probability, which is `usual` at the sensitivity 0.5. Its odds span a thousandfold."""
    return usual / (usual + (1 - usual) * 1000 ** (sensitivity - 0.5))


def score_of(probability: float, usual: float) -> float:
    """1 less the lowest sensitivity at which a model's probability passes its threshold, as for a phrase."""
    odds = (probability + 1e-9) / (max(1 - probability, 0) + 1e-9) * (1 - usual) / usual
    return min(max(0.5 + math.log(odds, 1000), 0), 1)


@runtime_checkable
class WakeWordEngine(Protocol):
    """Any object with these two methods can be a listener's `wake`. Each listener needs its own."""

    def push(self, samples: NDArray[np.float32]) -> str | tuple[str, float] | None:
        """Take the next 30 ms of cleaned 16 kHz audio, at full scale 1.0.

        Give the word's name if it has just been said, and otherwise `None`. It may be given again for the next blocks.
        An engine that knows how many seconds ago the word ended gives both, and the request is then cut more exactly.
        """

    def reset(self) -> None:
        """Forget the audio so far."""
