"""The recent part of a stream, addressed by position in the whole of it."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Tape:
    """Rows `start` to `end` of a stream. Appending copies them, so the caller may reuse its buffer."""

    def __init__(self, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float32) -> None:
        self.start = self.end = 0
        self._rows: NDArray[Any] = np.empty((0, *shape), dtype)
        self._offset = 0  # the position of `_rows[0]`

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
