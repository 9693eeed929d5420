"""What a listener asks of a wake word engine."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

RATE = 16_000
BLOCK = 480
"""The samples that an engine is given at a time: 30 ms."""
USUAL_DELAY_S = 0.12
"""How long after its end a word is taken to be reported, where the engine does not say."""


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
