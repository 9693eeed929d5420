"""What `-o` and `--format` mean together."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from streamfront import ConfigError
from streamfront.writers import FORMATS, format_named, format_of
from streamfront_clients.batch.jobs import Job
from streamfront_clients.inputs import PIPE


@dataclass(frozen=True)
class Destination:
    format: str
    path: Path | None
    """A file or a folder; `None` is standard output."""
    is_folder: bool = False

    @property
    def index(self) -> Path | None:
        """The scp file that goes beside a Kaldi archive."""
        if self.format != "ark" or not self.path or (self.path.exists() and not self.path.is_file()):
            return None
        return self.path.with_suffix(".scp")

    def file_for(self, job: Job) -> Path | None:
        return self.path / f"{job.key}.{self.format}" if self.path and self.is_folder else self.path

    def spare(self, jobs: Sequence[Job]) -> None:
        """Refuse to write over an input."""
        sources = {os.path.realpath(job.source): job.source for job in jobs if job.source != PIPE}
        for output in filter(None, {self.index, *map(self.file_for, jobs)}):
            if source := sources.get(os.path.realpath(output)):
                raise ConfigError(f"{source} is an input, and the output would replace it")


def choose_destination(output: str | None, format: str | None, *, several: bool) -> Destination:
    """`several` says that the arguments may stand for more than one recording."""
    if output and output.lower().endswith(".scp") and format in (None, "ark", "scp"):
        output, format = f"{output[:-4]}.ark", "ark"
    format = format and format_named(format)
    if output is None or output == PIPE:
        destination = Destination(format or ("csv" if output is None else "npy"), None)
        if not FORMATS[destination.format].text and sys.stdout.isatty():
            raise ConfigError(f"{destination.format} is binary, and this is a terminal; give -o FILE, or use a pipe")
    elif _is_folder(output, several):
        if format == "ark":
            return Destination(format, Path(output, "feats.ark"))
        return Destination(format or "npy", Path(output), is_folder=True)
    else:
        named = format_of(output)
        if named and format and named != format:
            raise ConfigError(f"--format is {format}, but the output is named {output}")
        if not (named or format) and Path(output).suffix:
            raise ConfigError(f"{output}: end the name in .{', .'.join(FORMATS)}, or give --format")
        destination = Destination(named or format or "npy", Path(output))
    if several and not FORMATS[destination.format].joinable:
        raise ConfigError(
            f"one {destination.format} file holds one recording; for several, give -o FOLDER, or use ark or jsonl"
        )
    return destination


def _is_folder(output: str, several: bool) -> bool:
    if os.path.isdir(output) or output.endswith(("/", os.sep)):
        return True
    return not os.path.exists(output) and not format_of(output) and (several or not Path(output).suffix)
