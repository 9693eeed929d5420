"""The manifest: which folder of which repository holds what, under which licence, and whom to credit."""

import math
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import read_document
from streamfront.errors import ConfigError, StreamfrontError

SHIPPED = Path(__file__).with_name("manifest.toml")

Kind = Literal[
    "speech", "words", "sounds", "calls", "music", "songs", "teachers", "transcribed", "talk", "phrases", "arrays"
]
"""`calls` are sounds that pass for a voice. They are chosen by name, since screening would leave them out.

`transcribed`, `talk` and `phrases` serve the phone network, and are not screened. `teachers` and `arrays` are copied as
they are.
"""
Part = Literal["train", "validation", "test"]
PARTS: tuple[Part, ...] = "train", "validation", "test"
SPOKEN: tuple[Kind, ...] = "speech", "words"


class Source(BaseModel):
    """One folder of a public repository."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Kind
    part: Part = "train"
    """Models learn from `train`, and are chosen by `validation`. `test` is for reporting alone."""
    repository: str = Field(pattern=r"^[\w.-]+/[\w.-]+$")
    """Its owner and name on GitHub."""
    commit: str = Field(pattern="^[0-9a-f]{40}$")
    folder: str
    licence: str
    credit: str
    files: str | None = None
    """Globs for its recordings' names, with `|` between them. By default, every name with an audio suffix."""
    speaker_pattern: str | None = None
    """A regular expression whose first group finds the speaker in a path."""
    speaker_tables: str | None = None
    """A glob for Common Voice's tables of clips and speakers."""
    speaker_prefix: str = ""
    """What goes before a speaker's id, to match the names in `voices/test`."""
    transcripts: str | None = None
    """A glob for the files that give the words: Kaldi's `text`, Common Voice's tables, or WUW II's JSON."""
    transcripts_commit: str | None = Field(default=None, pattern="^[0-9a-f]{40}$")
    """The commit that holds those files, if it is another."""
    raw: AudioFormat | None = None
    """The format of recordings that have no header."""
    most_hours: float = Field(default=math.inf, gt=0)
    """How much of it is kept."""


class _Manifest(BaseModel):
    version: Literal[1]
    sources: dict[Annotated[str, Field(pattern=r"^\w[\w-]*$")], Source]


def read_manifest(path: Path = SHIPPED) -> dict[str, Source]:
    """The sources by name, in the file's order."""
    try:
        return _Manifest.model_validate(read_document(path)).sources
    except ValidationError as error:
        first = error.errors()[0]
        raise StreamfrontError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except ConfigError as error:
        raise StreamfrontError(f"{path} is not a usable manifest: {error}") from None
