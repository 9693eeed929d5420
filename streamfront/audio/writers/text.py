"""Text, one line a frame. Nine significant digits bring every float32 back exactly."""

import json

from streamfront.audio.writers.writer import Writer, matrix
from streamfront.core.frames import Frames

JSON_LINES_VERSION = 1

_VALUE = "%.9g"


class _LineWriter(Writer):
    text = True

    def _print(self, lines: list[str]) -> None:
        self.file.write("".join(f"{line}\n" for line in lines).encode())
        self.file.flush()


class CsvWriter(_LineWriter):
    """A row of column names, then each frame's time and values."""

    media_type = "text/csv"
    reserved = ("time",)

    def _begin(self) -> None:
        columns = ["time"]
        for name, shape in self.layout.shapes.items():
            columns += [f"{name}_{i}" for i in range(shape[0])] if shape else [name]
        self._row = ",".join(["%r", *[_VALUE] * self.layout.width])
        self._print([",".join(columns)])

    def _add(self, frames: Frames) -> None:
        rows = zip(frames.times.tolist(), matrix(frames).tolist(), strict=True)
        self._print([self._row % (time, *values) for time, values in rows])


class JsonLinesWriter(_LineWriter):
    """A `header` object, then one object for each frame and each event."""

    media_type = "application/jsonl"
    joinable = True
    reserved = ("type", "index", "time")

    def _begin(self) -> None:
        shapes, grid = self.layout.shapes, self.layout.grid
        fields = ['"type":"frame"', '"index":%d', '"time":%r']
        for name, shape in shapes.items():
            fields.append(f'"{name}":[{",".join([_VALUE] * shape[0])}]' if shape else f'"{name}":{_VALUE}')
        self._row = f"{{{','.join(fields)}}}"
        sizes = {name: int(shape[0]) if shape else None for name, shape in shapes.items()}
        about = {"key": self.key, "analysis_rate": grid.rate, "hop_ms": 1000 * grid.hop / grid.rate, "signals": sizes}
        self._print([_line(type="header", format_version=JSON_LINES_VERSION, **about)])

    def _add(self, frames: Frames) -> None:
        rows = enumerate(zip(frames.times.tolist(), matrix(frames).tolist(), strict=True), frames.start)
        lines = [self._row % (index, time, *values) for index, (time, values) in rows]
        self._print(lines + [_line(type=event.type, time=event.time) for event in frames.events])


def _line(**fields: object) -> str:
    return json.dumps(fields, separators=(",", ":"))
