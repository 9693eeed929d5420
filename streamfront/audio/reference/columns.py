"""A microphone and its reference, as the columns that a stream takes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Samples = NDArray[np.float32]


def picked_channels(references: int) -> dict[str, Any]:
    """A stream's options for audio whose channels have been picked: the microphone, and then this many references."""
    return {"channels": 1 + references, "channel": None, "reference_channel": (None, 1, (1, 2))[references]}


def microphone_of(heard: _Samples) -> _Samples:
    return heard if heard.ndim == 1 else heard[:, 0]


def mid_and_side(rows: _Samples) -> _Samples:
    """The rows, with the two that the canceller takes in place of left and right."""
    microphone, left, right, *others = rows
    return np.array([microphone, (left + right) / 2, (left - right) / 2, *others])
