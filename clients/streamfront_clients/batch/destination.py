"""What `-o` and `--format` mean together."""

import os
import stat
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from streamfront import ConfigError
from streamfront.audio.writers.atomic import atomic_file, spare
from streamfront.errors import unknown
from streamfront_clients.batch.inputs import PIPE
from streamfront_clients.batch.jobs import Job


@dataclass(frozen=True)
class Format:
    name: str
    text: bool = False
    joinable: bool = False
    """Whether one file can hold several recordings."""
    other_suffix: str | None = None

    @property
    def suffix(self) -> str:
        return f".{self.other_suffix or self.name}"


@dataclass(frozen=True)
class Destination:
    format: Format
    path: Path | None
    """A file or a folder; `None` is standard output."""
    is_folder: bool = False
    is_shared: bool = False
    """Whether it is one file for any number of recordings."""
    by_suffix: tuple[Format, ...] = ()
    """An input that is named as one of these gets it, in place of `format`."""
    named: Path | None = None
    """The one file whose name the user gave."""
    overwrite: bool = False

    @property
    def index(self) -> Path | None:
        """The scp file that goes beside a Kaldi archive."""
        if self.format.name != "ark" or not self.path or (self.path.exists() and not self.path.is_file()):
            return None
        return self.path.with_suffix(".scp")

    def format_for(self, job: Job) -> Format:
        return next((one for one in self.by_suffix if one.suffix == Path(job.source).suffix.lower()), self.format)

    def file_for(self, job: Job) -> Path | None:
        return self.path / f"{job.key}{self.format_for(job).suffix}" if self.path and self.is_folder else self.path

    def spare(self, jobs: Sequence[Job], other_inputs: Sequence[str] = ()) -> None:
        """Refuse to write over an input, under whatever name, and over other files that must not go unasked."""
        paths = [path for path in dict.fromkeys([*map(self.file_for, jobs), self.index]) if path]
        outputs = set(map(identity, paths)) - {None}
        for source in (*(job.source for job in jobs), *other_inputs) if outputs else ():
            if identity(source) in outputs:
                name = "standard input" if source == PIPE else source
                raise ConfigError(f"{name} is an input, and the output would replace it")
        for path in () if self.overwrite else paths:
            spare(path, is_named=path == self.named)

    def open(self, path: Path | None, like: os.stat_result | None = None) -> AbstractContextManager[BinaryIO]:
        """One of its files, or else standard output."""
        return atomic_file(path, overwrite=self.overwrite, like=like) if path else nullcontext(sys.stdout.buffer)


def choose_destination(
    output: str | None, name: str | None, formats: Sequence[Format], *, several: bool, printed: str | None = None
) -> Destination:
    """`several` says that the arguments may stand for more than one recording.

    The first of `formats` is the default, unless there is no `output` and another is to be `printed`.
    """
    by_name, given = {format.name: format for format in formats}, Path(output or PIPE)
    if output and output.lower().endswith(".scp") and "ark" in by_name and name in (None, "ark", "scp"):
        output, name = f"{output[:-4]}.ark", "ark"
    if name and name.lower() not in by_name:
        raise ConfigError(unknown("format", name, by_name))
    asked = by_name[name.lower()] if name else None
    named = next((format for format in formats if format.suffix == Path(output or "").suffix.lower()), None)
    format = asked or named or formats[0]
    if output is None or output == PIPE:
        format = by_name[printed] if printed and output is None and not asked else format
        if not format.text and sys.stdout.isatty():
            raise ConfigError(f"{format.name} is binary, and this is a terminal; give -o FILE, or use a pipe")
    elif _is_folder(output, several, bool(named)):
        if format.name == "ark" and asked:
            return Destination(format, Path(output, "feats.ark"), is_shared=True)
        return Destination(asked or formats[0], Path(output), is_folder=True)
    elif named and named != format and named.other_suffix is None:
        raise ConfigError(f"--format is {format.name}, but the output is named {output}")
    elif not (named or asked) and Path(output).suffix:
        raise ConfigError(f"{output}: end the name in {', '.join(f.suffix for f in formats)}, or give --format")
    if several and not format.joinable:
        others = " or ".join(other.name for other in formats if other.joinable)
        remedy = f"for several, give -o FOLDER{others and f', or use {others}'}"
        raise ConfigError(f"one {format.name} file holds one recording; {remedy}")
    return Destination(
        format, None if output is None or output == PIPE else Path(output), is_shared=several, named=given
    )


def _is_folder(output: str, several: bool, names_a_format: bool) -> bool:
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return True
    return not os.path.exists(output) and not names_a_format and (several or not Path(output).suffix)


def identity(path: str | Path) -> tuple[int, int] | None:
    """The same for every name of one file: through links, or in another letter case on macOS and Windows."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == PIPE else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
