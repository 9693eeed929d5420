"""Files that appear whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from streamfront.errors import StreamfrontError

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""


class OutputError(StreamfrontError, OSError):
    """An output cannot be written."""


class DiskFullError(OutputError):
    """Nor will any other be."""


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends without an error. Missing folders are made.

    A device or a named pipe cannot be replaced, so it is written directly.
    """
    with write_errors(path):
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}{PARTIAL}")
        try:
            with open(partial, "x+b") as file:
                yield file
            with suppress(OSError):
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def write_errors(name: str | os.PathLike[str]) -> Iterator[None]:
    """Put the output's name on a full disk and the like."""
    try:
        yield
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError):  # not the disk's doing
            raise
        kind = DiskFullError if error.errno in (errno.ENOSPC, errno.EDQUOT) else OutputError
        raise kind(f"{os.fspath(name)}: cannot be written: {error.strerror}") from None
