"""Feature files, written a run of frames at a time in bounded memory."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from streamfront.audio.writers.arrays import NpyWriter, NpzWriter
from streamfront.audio.writers.atomic import PARTIAL, atomic_file
from streamfront.audio.writers.htk import HtkWriter
from streamfront.audio.writers.kaldi import ArkWriter
from streamfront.audio.writers.text import CsvWriter, JsonLinesWriter
from streamfront.audio.writers.writer import Writer
from streamfront.errors import ConfigError, unknown

__all__ = ["FORMATS", "Writer", "format_named", "format_of", "open_writer"]

FORMATS: Mapping[str, type[Writer]] = {
    "npy": NpyWriter,
    "npz": NpzWriter,
    "csv": CsvWriter,
    "jsonl": JsonLinesWriter,
    "ark": ArkWriter,
    "htk": HtkWriter,
}
"""Each format's writer, by a name that is also its suffix."""


def format_named(name: str) -> str:
    """`name` as a key of `FORMATS`, from any letter case."""
    if name.lower() not in FORMATS:
        raise ConfigError(unknown("format", name, FORMATS))
    return name.lower()


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The format that a path's suffix names, if any."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    return suffix if suffix in FORMATS else None


@contextmanager
def open_writer(
    destination: str | os.PathLike[str] | BinaryIO,
    format: str | None = None,
    *,
    key: str = "audio",
    overwrite: bool = False,
) -> Iterator[Writer]:
    """Write one stream's frames to a path or a binary file object, which need not seek and is left open.

    A path gives the format by its suffix, and appears only if the block ends without an error.
    `key` names the recording in Kaldi and JSON Lines files. An audio file is replaced only with `overwrite`.

    >>> import io, numpy, streamfront
    >>> with open_writer(file := io.BytesIO(), "npy") as writer:
    ...     writer.write(streamfront.extract(numpy.zeros(16_000), "mfcc", sample_rate=16_000))
    >>> numpy.load(io.BytesIO(file.getvalue())).shape
    (98, 39)
    """
    with ExitStack() as stack:
        if isinstance(destination, str | os.PathLike):
            format = format or format_of(destination)
        if format is None:
            raise ConfigError(f"the output needs a format, or a name that ends in one: {', '.join(FORMATS)}")
        kind = FORMATS[format_named(format)]
        if isinstance(destination, str | os.PathLike):
            destination = stack.enter_context(atomic_file(destination, overwrite=overwrite))
        # Rows wait beside the output, because the system's temporary folder may be in memory.
        name = getattr(destination, "name", None)
        folder = Path(name).parent if isinstance(name, str) and name.endswith(PARTIAL) else None
        writer = kind(destination, key, folder)
        stack.callback(writer.release)
        yield writer
        writer.finish()
