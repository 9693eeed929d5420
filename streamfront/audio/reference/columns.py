"""A microphone and its reference, as the columns that a stream takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.core.audio_format import AudioFormat

_Samples = NDArray[np.float32]


def picked_channels(references: int, array: Sequence[int] = ()) -> dict[str, Any]:
    """A stream's options for audio whose channels have been picked: the microphone, and then this many references.

    An `array`'s microphones stay in the columns that have their numbers, so that a warning names the right one.
    """
    width = max(array, default=0) + 1
    channel = tuple(array) if array and [*array] != [*range(width)] else None
    return {**appended(references, width), "channel": channel, "array": bool(array) or None}


def appended(references: int, channels: int) -> dict[str, Any]:
    """A stream's options for this many references, in the columns after a device's own channels."""
    return {
        "channels": channels + references,
        "reference_channel": (None, channels, (channels, channels + 1))[references],
    }


def microphone_of(heard: _Samples, audio: AudioFormat) -> _Samples:
    """The first microphone's samples, for a meter or a picture."""
    return heard if heard.ndim == 1 else heard[:, audio.microphones[0]]


def mid_and_side(rows: _Samples) -> _Samples:
    """The rows, with the two that the canceller takes in place of left and right."""
    microphone, left, right, *others = rows
    return np.array([microphone, (left + right) / 2, (left - right) / 2, *others])
