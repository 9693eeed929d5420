"""A microphone and its reference, as the two columns that a stream takes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.tape import Tape

_Samples = NDArray[np.float32]


def picked_channels(has_reference: bool) -> dict[str, Any]:
    """A stream's options for audio whose channels have been picked: mono, or the microphone and then the reference."""
    return {"channels": 1 + has_reference, "channel": None, "reference_channel": 1 if has_reference else None}


def microphone_of(heard: _Samples) -> _Samples:
    return heard if heard.ndim == 1 else heard[:, 0]


def paired(microphone: Iterable[_Samples], reference: Iterable[_Samples]) -> Iterator[_Samples]:
    """Each block of the microphone beside as much of the reference, which is silent past its end."""
    played, to_come = Tape(), iter(reference)
    for block in microphone:
        end = played.start + len(block)
        while played.end < end:
            played.append(next(to_come, np.zeros(end - played.end, np.float32)))
        yield np.column_stack([block, played.between(played.start, end)])
        played.forget(end)
