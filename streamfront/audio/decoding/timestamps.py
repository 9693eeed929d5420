"""Keep decoded samples at the times that a player shows."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.decoding.problems import ReadReport
from streamfront.errors import AudioError

TOLERANCE_S = 0.1
"""Timestamps may stray this far from the count of samples. Browsers' do, with nothing missing."""

MAX_HOLE_S = 3600

_MAX_OVERLAP_S, _LEAST_LOSS_S = 0.5, 0.02


class Clock:
    """Fills holes in the timestamps with silence. It never drops a sample, even where they overlap.

    The timestamps of a broadcast are `exact`, so any hole in them means that packets were lost.
    """

    def __init__(self, sample_rate: int, report: ReadReport, exact: bool = False) -> None:
        self._rate, self._report, self._exact = sample_rate, report, exact
        self._holes: deque[tuple[int, int]] = deque()  # before which decoded sample, and how long
        self._shift_s = 0.0  # what a timestamp should exceed the decoded length by
        self._decoded = 0

    def stamp(self, decoded_s: float, shown_s: float) -> None:
        """Learn that the sample after `decoded_s` of them belongs at `shown_s`. Call it before that sample comes."""
        late_s = shown_s - decoded_s - self._shift_s
        if late_s > MAX_HOLE_S:
            raise AudioError(
                f"its timestamps have a hole of {late_s:,.0f} s at {shown_s - late_s:.2f} s, and the limit is "
                f"{MAX_HOLE_S:,} s; to close the hole up, convert with: ffmpeg -i INPUT output.wav"
            )
        is_loss = self._exact and decoded_s > 0 and late_s > _LEAST_LOSS_S
        if is_loss:
            lost = f"{late_s:.2f} s of audio is missing at {shown_s - late_s:.2f} s"
            self._report.note(f"{lost}; that gap, and any later one, is filled with silence", topic="loss")
        if is_loss or late_s > (TOLERANCE_S if decoded_s else TOLERANCE_S / 2):
            self._holes.append((round(decoded_s * self._rate), round(late_s * self._rate)))
            self._shift_s += late_s
        elif late_s < -_MAX_OVERLAP_S:
            self._shift_s += late_s
            self._report.note(
                f"its timestamps go back by {-late_s:.2f} s at {shown_s - late_s:.2f} s; "
                "all the audio is kept, so later times exceed a player's",
                topic="overlap",
            )

    def fill(self, block: NDArray[np.float32], length: int) -> Iterator[NDArray[np.float32]]:
        """The next decoded samples, and the silence that belongs among them, in blocks of up to `length`."""
        while self._holes and self._holes[0][0] < self._decoded + len(block):
            position, size = self._holes.popleft()
            before, block = np.split(block, [max(position - self._decoded, 0)])
            self._decoded += len(before)
            if len(before):
                yield before
            for start in range(0, size, length):
                yield np.zeros((min(length, size - start), block.shape[1]), np.float32)
        self._decoded += len(block)
        yield block
