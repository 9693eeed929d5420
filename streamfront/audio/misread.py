"""Refuses what would decode without complaint, but not to the sound that was meant."""

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.containers import identify, mpeg
from streamfront.errors import AudioError

HEAD_BYTES = 4096
"""Enough of a file's start for `file_format`."""

_FAINT_SAMPLES = 2000


def file_format(head: bytes) -> str | None:
    """The format of the file that these bytes start, or `None` if they may be PCM."""
    if container := identify.identify(head[: identify.HEAD_BYTES]):
        return container.name
    found = mpeg.frame_bytes(head) and identify.locate(head)  # bare frames of MP3 or AAC
    return found[0].name if found and not found[1] else None


def refuse_a_file(head: bytes) -> None:
    """Raise `AudioError` if these bytes start a file."""
    if name := file_format(head):
        raise AudioError(
            f"these bytes start a file ({name}), but raw samples are expected; "
            "decode it first, as streamfront.audio.AudioFile(io.BytesIO(data)) does"
        )


class Int32Scale:
    """Refuses a stream of int32 samples that are at int16 scale."""

    def __init__(self) -> None:
        self.is_settled, self._faint = False, 0

    def check(self, values: NDArray[np.float32]) -> None:
        """Take values at full scale 2**31. A converter's own noise is as small, but has zeros in its lowest byte."""
        if self.is_settled or (peak := np.abs(values).max(initial=0)) < 256:
            return
        faint = 0 if peak > 32768 else self._faint + int(np.count_nonzero(values % 256))
        if faint >= _FAINT_SAMPLES:
            raise AudioError(
                "the int32 samples are at int16 scale (32768), but full scale is 2**31; convert them to int16"
            )
        self.is_settled, self._faint = bool(peak > 32768), faint
