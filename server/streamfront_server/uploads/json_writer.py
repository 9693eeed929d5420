"""The JSON answer of `POST /v1/extract`, written in bounded memory."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from pydantic_core import to_json

from streamfront import Frames
from streamfront.audio.writers import Writer
from streamfront.protocol import VERSION


class JsonWriter(Writer):
    """`{"version", "times", "events", "signals": {name: rows}}`. A double holds any float32 exactly."""

    media_type = "application/json"
    text = True

    def _add(self, frames: Frames) -> None:
        self._extend("times", frames.times.tolist())
        self._extend("events", [asdict(event) for event in frames.events])
        for name in frames:
            self._extend(f"signals/{name}", frames[name].tolist())

    def _extend(self, name: str, items: list[Any]) -> None:
        if items:
            spool = self._spool(name)
            spool.append_encoded(b"," * bool(spool.rows) + to_json(items)[1:-1], len(items))

    def _end(self) -> None:
        self.file.write(b'{"version":%d,' % VERSION)
        self._write_arrays(["times", "events"])
        self.file.write(b',"signals":{')
        self._write_arrays(self.layout.shapes, "signals/")
        self.file.write(b"}}")

    def _write_arrays(self, names: Iterable[str], prefix: str = "") -> None:
        for number, name in enumerate(names):
            self.file.write(b"," * bool(number) + to_json(name) + b":[")
            self._spool(prefix + name).copy_to(self.file)
            self.file.write(b"]")
