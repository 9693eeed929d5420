"""A pipeline's description: its framing, its stages and its outputs."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from streamfront.core.grid import Edges, Grid
from streamfront.core.settings import Settings
from streamfront.core.stage import Stage
from streamfront.errors import ConfigError, unknown

VERSION = 1
MAX_STAGES = 96
MAX_FILE_BYTES = 1 << 20


class Config(Settings):
    """An ordered list of stages on one grid of frames.

    >>> from streamfront import stages
    >>> Config(stages=[stages.Apgf(channels=64), stages.Compress()]).outputs
    ('features',)
    """

    version: int = Field(default=VERSION, ge=1)
    """The version of the config format."""
    description: str = Field(default="", max_length=200)
    """One line on what it is for."""
    hop_ms: float = Field(default=10, ge=1, le=250)
    """The frame shift."""
    window_ms: float = Field(default=25, ge=2, le=250)
    """The frame length."""
    edges: Edges = "snip"
    """How a stream's ends are framed. `snip` gives whole frames only, `mirror` is Kaldi's `snip_edges=false`, `centre`
    is Whisper's, and `pad` goes on from `snip` until every sample lies in a hop."""
    stages: tuple[SerializeAsAny[Stage], ...] = ()
    """Up to 96 stages, in the order that they run."""
    outputs: tuple[str, ...] = Field(default=("features",), min_length=1, max_length=MAX_STAGES)
    """The signals that a pipeline gives, unless it is asked for others."""

    @property
    def files(self) -> list[str]:
        """The model files that the stages name."""
        return [path for stage in self.stages for path in stage.files]

    def grid(self, rate: int) -> Grid:
        """The frames at this analysis rate, in Hz."""
        return Grid(rate, round(self.hop_ms * rate / 1000), round(self.window_ms * rate / 1000), self.edges)

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version > VERSION:
            raise ConfigError(f"this config has version {version}; upgrade streamfront, which reads up to {VERSION}")
        return version

    @field_validator("stages", mode="before")
    @classmethod
    def _typed_stages(cls, stages: Any) -> tuple[Stage, ...]:
        if not isinstance(stages, list | tuple):
            raise ConfigError("stages must be a list")
        if len(stages) > MAX_STAGES:
            raise ConfigError(f"a config has at most {MAX_STAGES} stages, not {len(stages)}")
        return tuple(_stage(number, stage) for number, stage in enumerate(stages, 1))

    @model_validator(mode="after")
    def _window_covers_hop(self) -> Self:
        if self.window_ms < self.hop_ms:
            raise ConfigError(f"window_ms ({self.window_ms:g}) is shorter than hop_ms ({self.hop_ms:g})")
        return self


def _stage(number: int, stage: Any) -> Stage:
    if isinstance(stage, Stage):
        return stage
    if not isinstance(stage, Mapping) or not isinstance(stage.get("type"), str):
        raise ConfigError(f"stage {number} must be a table with a type")
    name = stage["type"].strip().lower()
    if name not in Stage.types:
        raise ConfigError(f"stage {number}: {unknown('type', name, Stage.types)}")
    try:
        built: Stage = Stage.types[name](**{**{str(key): value for key, value in stage.items()}, "type": name})
    except ConfigError as error:
        raise ConfigError(f"stage {number} ({name}): {error}") from None
    return built


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse a TOML or JSON file, in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise ConfigError("a config file is at most 1 MiB")
    try:
        text = codecs.decode(data, json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line} is not {error.encoding} text; save the file as UTF-8") from None
    if not text.strip():
        raise ConfigError("the file is empty")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table and table[key] != value:
                raise ValueError(f"{key[:80]!r} is set twice, to different values")
            table[key] = value
        return table

    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=without_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # The line is quoted with escapes, which show up a pasted no-break space or curly quote.
        place = re.search(r"line (\d+),? column \d+", str(error))
        lines = text.split("\n")[int(place[1]) - 1 :] if place else []
        quoted = f": {lines[0].strip(' ')[:80]!a}" if lines and lines[0] else ""
        raise ConfigError(f"not valid {'JSON' if is_json else 'TOML'}: {error}{quoted}") from None
    if not isinstance(document, dict):
        raise ConfigError("a config must be a table of settings")
    return document
