"""Training audio of any amount, in bounded memory: read it in pieces, and keep a fair sample of rows."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.resample import resample
from streamfront.audio.tape import Tape

Progress = Callable[[str, int, int], None]
"""Called with a task's name, how much of it is done, and its total."""

Item = TypeVar("Item")

PIECE_S = 30


def quietly(task: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def tracked(progress: Progress, task: str, items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items, and report how many are done."""
    for done, item in enumerate(items):
        progress(task, done, len(items))
        yield item
    progress(task, len(items), len(items))


def pieces(files: Sequence[Path], rate: int, progress: Progress = quietly) -> Iterator[NDArray[np.float32]]:
    """The files' audio, mixed down and resampled, at most `PIECE_S` seconds at a time."""
    for path in tracked(progress, "reading", files):
        with AudioFile(path) as file:
            held, length = Tape(), PIECE_S * file.sample_rate
            for block in file.blocks(length):  # which may be far shorter
                held.append(block.mean(axis=1))
                if held.end - held.start >= length:
                    yield resample(held.between(held.start, held.start + length), file.sample_rate, rate)
                    held.forget(held.start + length)
            if held.end > held.start:
                yield resample(held.between(held.start, held.end), file.sample_rate, rate)


class Reservoir:
    """A uniform sample of at most `capacity` of the rows that were added (Vitter's algorithm R)."""

    def __init__(self, capacity: int, rng: np.random.Generator) -> None:
        self.seen = 0
        self._capacity, self._rng = capacity, rng
        self._kept = np.empty((0, 0), np.float32)

    @property
    def rows(self) -> NDArray[np.float32]:
        return self._kept[: self.seen]

    def add(self, rows: NDArray[np.floating]) -> None:
        if not self.seen:
            self._kept = np.empty((self._capacity, *rows.shape[1:]), np.float32)
        numbers = self.seen + np.arange(len(rows))
        slots = np.where(numbers < self._capacity, numbers, self._rng.integers(numbers + 1))
        chosen = slots < self._capacity
        self._kept[slots[chosen]] = rows[chosen]
        self.seen += len(rows)
