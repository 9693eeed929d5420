"""Files that appear whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from streamfront.audio.containers.identify import SEARCH_BYTES, locate
from streamfront.audio.decoding.folders import RAW_SUFFIXES, SUFFIXES
from streamfront.errors import ConfigError, StreamfrontError, printable

PARTIAL = ".partial"
"""Ends the name of a file that is still being written."""


class OutputError(StreamfrontError, OSError):
    """An output cannot be written."""


class DiskFullError(OutputError):
    """Nor will any other be."""


class OutputExistsError(ConfigError, FileExistsError):
    """An output would replace a file that must not go unasked."""


def spare(path: str | os.PathLike[str], *, is_named: bool = True) -> None:
    """Refuse to replace audio, or any file whose name the user did not give."""
    if os.path.isfile(path) and (not is_named or _holds_audio(path)):
        raise OutputExistsError(
            f"{printable(os.fspath(path))} exists; to replace it, give --overwrite (overwrite=True)"
        )


@contextmanager
def atomic_file(
    path: str | os.PathLike[str], *, overwrite: bool = False, like: os.stat_result | None = None
) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends without an error. Missing folders are made.

    It replaces audio only with `overwrite`. It gets the permissions of `like`, or else of the file that it replaces.
    A device or a named pipe cannot be replaced, so it is written directly.
    """
    with write_errors(path):
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:
                yield file
            return
        if not overwrite:
            spare(path)
        target = Path(os.path.realpath(path))
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        like = like or (target.stat() if target.exists() else None)
        partial = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}{PARTIAL}")
        try:
            with open(
                partial, "x+b", opener=lambda name, flags: os.open(name, flags, 0o600 if like else 0o666)
            ) as file:
                yield file
            if like:
                _give_permissions(partial, like)
            if not overwrite:
                spare(path)  # another program may have made it meanwhile
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def _holds_audio(path: str | os.PathLike[str]) -> bool:
    """An empty file, as `mktemp` makes, has nothing to lose."""
    with open(path, "rb") as file:
        head = file.read(SEARCH_BYTES)
    return bool(head and (Path(path).suffix.lower() in SUFFIXES | RAW_SUFFIXES or locate(head)))


def _give_permissions(path: Path, like: os.stat_result) -> None:
    mode = like.st_mode & 0o777
    try:
        if path.stat().st_gid != like.st_gid:
            os.chown(path, -1, like.st_gid)
    except OSError:
        mode &= 0o707 | (mode & 7) << 3  # another group gets no more than anybody does
    with suppress(OSError):  # the disk may have no permissions
        path.chmod(mode)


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
