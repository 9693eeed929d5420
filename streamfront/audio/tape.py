"""The recent part of a stream, addressed by position in the whole of it."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamfront.core.snapshot import SampleCount
from streamfront.errors import SnapshotError

Spans = tuple[tuple[SampleCount, SampleCount], ...]
"""The first position and the length of each of some tapes."""


class Tape:
    """Rows `start` to `end` of a stream. Appending copies them, so the caller may reuse its buffer."""

    def __init__(self, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float32) -> None:
        self.start = self.end = 0
        self._rows: NDArray[Any] = np.empty((0, *shape), dtype)
        self._offset = 0  # the position of `_rows[0]`

    @classmethod
    def holding(cls, rows: NDArray[Any], start: int) -> Self:
        tape = cls(rows.shape[1:])
        tape.seek(start)
        tape.append(rows)
        return tape

    def append(self, rows: NDArray[Any]) -> None:
        end = self.end + len(rows)
        if end - self._offset > len(self._rows):
            kept = self.between(self.start, self.end)
            self._rows = np.empty((2 * len(kept) + len(rows), *kept.shape[1:]), kept.dtype)
            self._rows[: len(kept)] = kept
            self._offset = self.start
        self._rows[self.end - self._offset : end - self._offset] = rows
        self.end = end

    def between(self, start: int, end: int) -> NDArray[Any]:
        """A view of those rows in this range that are held."""
        start = max(start, self.start)
        return self._rows[start - self._offset : max(min(end, self.end), start) - self._offset]

    def seek(self, position: int) -> None:
        """Drop all rows, and go on from this position."""
        self.start = self.end = self._offset = position

    def forget(self, before: int) -> None:
        self.start = min(max(before, self.start), self.end)


class Joined:
    """A tape whose rows are hops of audio, read as one run of samples."""

    def __init__(self, hops: Tape) -> None:
        self._hops, self._hop = hops, hops.between(0, 0).shape[1]

    @property
    def start(self) -> int:
        return self._hops.start * self._hop

    @property
    def end(self) -> int:
        return self._hops.end * self._hop

    def between(self, start: int, end: int) -> NDArray[Any]:
        first = max(start // self._hop, self._hops.start)
        samples = self._hops.between(first, -(-end // self._hop)).ravel()
        return samples[max(start - first * self._hop, 0) : end - first * self._hop]


def pack(tapes: Sequence[Tape]) -> tuple[Spans, bytes]:
    """What a snapshot holds of some tapes: their spans, and their rows as float32."""
    rows = (tape.between(tape.start, tape.end).astype("<f4", copy=False).tobytes() for tape in tapes)
    return tuple((tape.start, tape.end - tape.start) for tape in tapes), b"".join(rows)


def unpack(tapes: Sequence[Tape], spans: Spans, data: memoryview, ends: Sequence[range]) -> None:
    """Fill fresh tapes with what `pack` gave. Each must end within its range."""
    shapes = [tape.between(0, 0).shape[1:] for tape in tapes]
    counts = [length * math.prod(shape) for (_, length), shape in zip(spans, shapes, strict=False)]
    fit = len(spans) == len(tapes) and all(sum(span) in end for span, end in zip(spans, ends, strict=True))
    if not fit or 4 * sum(counts) != len(data):
        raise SnapshotError("the snapshot's audio and frames do not match its pipeline")
    if not np.isfinite(values := np.frombuffer(data, "<f4")).all():
        raise SnapshotError("the snapshot's audio or frames are not finite")
    for tape, span, rows, shape in zip(tapes, spans, np.split(values, np.cumsum(counts[:-1])), shapes, strict=True):
        tape.seek(span[0])
        tape.append(rows.reshape(-1, *shape))
