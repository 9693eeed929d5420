"""What a pipeline gives back: a run of frames, with its signals and events."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamfront.core.events import Event
from streamfront.core.grid import Grid
from streamfront.errors import StreamError, StreamfrontError, unknown


class MissingSignalError(StreamfrontError, KeyError):
    """The frames do not hold a signal of that name."""

    __str__ = Exception.__str__


class Layout:
    """How the signals of `n` frames lie in one flat block: one after another, each frame by frame."""

    event_types: tuple[str, ...] = ()
    """The types of event that can come with these frames."""

    def __init__(self, grid: Grid, shapes: Mapping[str, tuple[int, ...]], event_types: Iterable[str] = ()) -> None:
        self.grid, self.event_types = grid, tuple(event_types)
        self.shapes = dict(shapes)
        self.spans: dict[str, tuple[int, int, tuple[int, ...]]] = {}
        self.width = 0
        for name, shape in shapes.items():
            self.spans[name] = (self.width, self.width + math.prod(shape), (-1, *shape))
            self.width += math.prod(shape)


class Frames:
    """Consecutive frames of one stream. `frames[name]` is a float32 array that the caller owns."""

    __slots__ = ("_count", "block", "events", "layout", "start")

    def __init__(self, layout: Layout, block: NDArray[np.float32], start: int, events: Sequence[Event] = ()) -> None:
        self.layout = layout
        """The frames' grid, and the shape of each signal."""
        self.block = block
        """All the signals as one flat array, in the order of `keys()`."""
        self.start = start
        """The index of the first frame in its stream."""
        self.events = list(events)
        """The events that these frames reported. One may have happened before them."""
        self._count = len(block) // layout.width

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> NDArray[np.float32]:
        try:
            begin, end, shape = self.layout.spans[name]
        except KeyError:
            raise MissingSignalError(f"{unknown('signal', name, self.keys())} (others come with outputs=)") from None
        return self.block[begin * self._count : end * self._count].reshape(shape)

    def __contains__(self, name: object) -> bool:
        return name in self.layout.spans

    def __iter__(self) -> Iterator[str]:
        return iter(self.layout.spans)

    def keys(self) -> KeysView[str]:
        """The signals' names. `dict(frames)` maps them to their arrays."""
        return self.layout.spans.keys()

    @property
    def times(self) -> NDArray[np.float64]:
        """Each frame's centre, in seconds from the start of the stream."""
        return self.layout.grid.times(self.start, self._count)

    def __repr__(self) -> str:
        signals = ", ".join(f"{name}{self[name].shape}" for name in self)
        return f"<Frames from {self.start}: {signals}, {len(self.events)} events>"

    @staticmethod
    def concatenate(parts: Iterable[Frames]) -> Frames:
        """Join consecutive runs of one stream."""
        runs = list(parts)
        if not runs:
            raise StreamError("there are no frames to join")
        first = runs[0]
        expected = first.start
        for run in runs:
            if run.start != expected or run.layout.shapes != first.layout.shapes:
                raise StreamError(f"frames from {run.start} do not continue a stream that is at frame {expected}")
            expected += len(run)
        block = np.concatenate([run[name].ravel() for name in first for run in runs])
        return Frames(first.layout, block, first.start, [event for run in runs for event in run.events])
