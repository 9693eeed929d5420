"""Machine code on disk. Whoever can write it can run code as us, so only private folders are used."""

import contextlib
import functools
import hashlib
import logging
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_FORMAT = b"streamfront machine code 1\n"
_KEPT = 32  # variants of one function: edits, processors, settings and closures
_SEAL_BYTES = len(_FORMAT) + hashlib.sha256().digest_size


def read(function: Callable[..., Any], key: str) -> tuple[Path, bytes] | None:
    """Where `write` stored some code, and that code, unless it is missing, damaged or open to others."""
    for folder in _folders(function):
        path = folder / _name(function, key)
        with contextlib.suppress(OSError), open(path, "rb") as file:
            seal, code = file.read(_SEAL_BYTES), file.read()
            if _is_private(os.fstat(file.fileno())) and seal == _seal(key, code):
                return path, code
    return None


def write(function: Callable[..., Any], key: str, code: bytes) -> Path | None:
    """Store it whole or not at all, so that any number of processes may write and read at once."""
    if folder := writable_folder(function):
        with contextlib.suppress(OSError):
            _replace(path := folder / _name(function, key), _seal(key, code) + code)
            _forget_oldest(folder.glob(_name(function, "*") + "*"))
            return path
    say_once(
        "streamfront cannot write its compile cache, so every start compiles again. "
        "Set NUMBA_CACHE_DIR to a folder that you alone can write to."
    )
    return None


def writable_folder(function: Callable[..., Any]) -> Path | None:
    """Where a function's code is written."""
    return next(filter(_is_writable, _folders(function)), None)


@functools.cache
def say_once(message: str) -> None:
    logging.getLogger("streamfront").warning(message)


def _name(function: Callable[..., Any], key: str) -> str:
    label = re.sub(r"[^\w.]", "", f"{function.__module__}.{function.__qualname__}", flags=re.ASCII)
    return f"{label[-100:]}-{key[:20]}.code"


def _seal(key: str, code: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(key.encode() + code).digest()


def _replace(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.urandom(6).hex()}")
    try:
        with open(partial, "xb", opener=functools.partial(os.open, mode=0o644)) as file:
            file.write(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _forget_oldest(variants: Iterator[Path]) -> None:
    with contextlib.suppress(OSError):  # another process may be at it too
        for old in sorted(variants, key=os.path.getmtime)[:-_KEPT]:
            old.unlink()


def _folders(function: Callable[..., Any]) -> Iterator[Path]:
    """The private folders to look in, up to the first that can be written."""
    named, source = os.environ.get("NUMBA_CACHE_DIR"), function.__code__.co_filename
    has_file = os.path.isfile(source) and not getattr(sys, "frozen", False)
    places = [
        named and os.path.join(named, "streamfront"),
        has_file and os.path.join(os.path.dirname(source), "__pycache__"),
        _user_folder(),
    ]
    for place in filter(None, places):
        folder = Path(os.path.realpath(str(place)))
        if exposed := _exposed(folder):
            if place is places[0]:
                say_once(f"streamfront does not use NUMBA_CACHE_DIR, since another user can write to {exposed}.")
            continue
        yield folder
        if _is_writable(folder):
            return


def _user_folder() -> str | None:
    if sys.platform == "win32":
        home = os.environ.get("LOCALAPPDATA", "")
    else:
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)
    return os.path.join(home, "streamfront") if os.path.isabs(home) else None


def _is_writable(folder: Path) -> bool:
    """By trial, since `os.access` does not read Windows's access lists."""
    try:
        _make(folder)
        (probe := folder / f"probe.{os.urandom(6).hex()}").touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return not _exposed(folder)  # another may have made it first


def _make(folder: Path) -> None:
    """`mkdir(parents=True)` would leave the parents as open as the umask allows."""
    if not folder.is_dir():
        if folder.parent != folder:
            _make(folder.parent)
        folder.mkdir(0o755, exist_ok=True)


def _exposed(folder: Path) -> Path | None:
    """The folder, or one above it, through which another user could change what it holds."""
    for part in (folder, *folder.parents):
        with contextlib.suppress(OSError):  # not there, or not to be read either
            status = part.lstat()
            guarded = part != folder and bool(status.st_mode & stat.S_ISVTX)  # as /tmp is
            if not _is_private(status, guarded):
                return part
    return None


def _is_private(status: os.stat_result, guarded: bool = False) -> bool:
    if sys.platform == "win32":  # modes say nothing of its access lists
        return True
    others = stat.S_IWOTH | (0 if status.st_gid == _own_group() else stat.S_IWGRP)
    return status.st_uid in (os.geteuid(), *_owners()) and (guarded or not status.st_mode & others)


@functools.cache
def _owners() -> tuple[int, ...]:
    """Those who can change this program in any case: root, by any number, and whoever installed it."""
    return 0, *(os.stat(path).st_uid for path in ("/", __file__) if os.path.exists(path))


@functools.cache
def _own_group() -> int | None:
    """The group that many systems give each user alone, and let write to every new folder."""
    import grp
    import pwd

    with contextlib.suppress(KeyError):
        user = pwd.getpwuid(os.geteuid())
        group = grp.getgrgid(user.pw_gid)
        if user.pw_uid and group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}:
            return group.gr_gid
    return None
