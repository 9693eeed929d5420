"""The JSON answer of `POST /v1/extract`, written in bounded memory."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import asdict
from typing import Any

from pydantic_core import to_json

from streamfront import Frames
from streamfront.protocol import VERSION
from streamfront.writers import Writer
from streamfront.writers.writer import SPOOL_BYTES


class _List:
    """A JSON array that grows on disk."""

    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115

    def extend(self, items: list[Any]) -> None:
        if items:
            self.file.write(b"," * bool(self.file.tell()) + to_json(items)[1:-1])


class JsonWriter(Writer):
    """`{"version", "times", "events", "signals": {name: rows}}`. A double holds any float32 exactly."""

    media_type = "application/json"
    text = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._times, self._events = _List(), _List()
        self._signals: dict[str, _List] = {}

    def release(self) -> None:
        for held in (self._times, self._events, *self._signals.values()):
            held.file.close()

    def _begin(self) -> None:
        self._signals = {name: _List() for name in self.layout.shapes}

    def _add(self, frames: Frames) -> None:
        self._times.extend(frames.times.tolist())
        self._events.extend([asdict(event) for event in frames.events])
        for name, rows in self._signals.items():
            rows.extend(frames[name].tolist())

    def _end(self) -> None:
        self.file.write(b'{"version":%d,' % VERSION)
        self._members({"times": self._times, "events": self._events})
        self.file.write(b',"signals":{')
        self._members(self._signals)
        self.file.write(b"}}")

    def _members(self, lists: dict[str, _List]) -> None:
        for number, (name, held) in enumerate(lists.items()):
            self.file.write(b"," * bool(number) + to_json(name) + b":[")
            held.file.seek(0)
            shutil.copyfileobj(held.file, self.file)
            self.file.write(b"]")
