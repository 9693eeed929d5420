"""A recording's signals, thinned to what a picture can show, in bounded memory."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.recording import Blocks, Recording
from streamfront.audio.reference.columns import microphone_of
from streamfront.core.events import Event, speech_events
from streamfront.core.frames import Frames
from streamfront.errors import AudioError
from streamfront.pipeline import Pipeline

MAX_POINTS = 2048


class Trace:
    """Evenly spaced rows. Whenever there are too many, neighbours are merged in pairs."""

    def __init__(self, step_s: float, merge: Callable[..., NDArray[np.float32]] = np.mean) -> None:
        self.values: NDArray[np.float32] = np.empty((0, 0), np.float32)
        self._step_s, self._merge = step_s, merge
        self._first_s, self._stride = 0.0, 1
        self._waiting = self.values

    @property
    def times(self) -> NDArray[np.float64]:
        """The centre of each row of `values`."""
        return self._first_s + self._step_s * (self._stride * np.arange(len(self.values)) + (self._stride - 1) / 2)

    @property
    def span(self) -> tuple[float, float]:
        begin = self._first_s - self._step_s / 2
        return begin, begin + self._step_s * self._stride * len(self.values)

    def add(self, rows: NDArray[np.float32], first_s: float) -> None:
        if not len(rows):
            return
        rows = rows.reshape(len(rows), -1)
        if not self.values.shape[1]:
            self.values, self._waiting, self._first_s = rows[:0], rows[:0], first_s
        merged, self._waiting = self._merged(np.concatenate([self._waiting, rows]), self._stride)
        self.values = np.concatenate([self.values, merged])
        while len(self.values) > MAX_POINTS:
            self.values, odd = self._merged(self.values, 2)
            self._waiting = np.concatenate([odd.repeat(self._stride, axis=0), self._waiting])
            self._stride *= 2

    def _merged(self, rows: NDArray[np.float32], size: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        whole = len(rows) - len(rows) % size
        return self._merge(rows[:whole].reshape(-1, size, rows.shape[1]), axis=1), rows[whole:]


@dataclass
class Column:
    """What one preset made of the recording."""

    pipe: Pipeline
    traces: dict[str, Trace] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    def add(self, frames: Frames, start_s: float, end_s: float) -> None:
        times = frames.times
        shown = (times >= start_s) & (times <= end_s)
        for name in frames if shown.any() else ():
            rows, is_audio = frames[name][shown], self.pipe.signals[name].kind == "audio"
            trace = self.traces.setdefault(name, Trace(frames.layout.grid.hop_s, np.max if is_audio else np.mean))
            trace.add(np.column_stack([rows.max(axis=1), -rows.min(axis=1)]) if is_audio else rows, times[shown][0])
        self.events += speech_events(frames.events)


def gather(
    file: Recording, blocks: Blocks, pipes: Mapping[str, Pipeline], start_s: float, end_s: float
) -> tuple[Trace, dict[str, Column]]:
    """The waveform, as its highest and negated lowest values, and each pipeline's signals between two times.

    The pipelines always run from the beginning, so that their state is what it would be in use.
    """
    rate, position, audio = file.sample_rate, 0, next(iter(pipes.values())).format
    waveform = Trace(1 / rate, np.max)
    columns = {name: Column(pipe) for name, pipe in pipes.items()}
    for block in blocks:
        for column in columns.values():
            column.add(column.pipe.push(block), start_s, end_s)
        first = max(math.ceil(start_s * rate) - position, 0)
        shown = microphone_of(block, audio)[first : int(max(min(end_s * rate - position, len(block)), 0))]
        waveform.add(np.column_stack([shown, -shown]), (position + first) / rate)
        position += len(block)
        if position / rate > end_s + max(pipe.latency_ms for pipe in pipes.values()) / 1000:
            break
    for column in columns.values():
        column.add(column.pipe.flush(), start_s, end_s)
        if not column.traces:
            raise AudioError(f"{file.name}: it lasts {position / rate:.2f} s, and has no frame from {start_s:g} s on")
    return waveform, columns
