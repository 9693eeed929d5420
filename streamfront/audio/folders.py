"""Find the recordings in folders."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator
from pathlib import Path

from streamfront.audio.containers import CONTAINERS
from streamfront.errors import AudioError

SUFFIXES = frozenset(suffix for container in CONTAINERS if container.native for suffix in container.suffixes)
"""The suffixes of the formats that `AudioFile` reads."""


def audio_files(*paths: str | os.PathLike[str], suffixes: Collection[str] = SUFFIXES) -> list[Path]:
    """The audio files at any depth under each folder, in the same order on every machine.

    A path that is a file stands for itself. Suffixes match in any letter case, links are followed, and
    hidden files and folders are passed over. A missing path, or a folder with no audio, is an error.
    """
    files = []
    for path in map(Path, paths):
        if not os.path.exists(path):
            raise AudioError(f"{path}: no such file or folder")
        found = [file for file in _walk(path, ()) if file.suffix.lower() in suffixes] if path.is_dir() else [path]
        if not found:
            raise AudioError(f"{path}: this folder holds no audio files")
        files += found
    return list(dict.fromkeys(files))


def _walk(folder: Path, ancestors: tuple[Path, ...]) -> Iterator[Path]:
    real = folder.resolve()
    if real in ancestors:
        return
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise AudioError(f"{folder}: cannot be listed: {error.strerror}") from None
    for path in (folder / name for name in names if not name.startswith(".")):
        if os.path.isdir(path):
            yield from _walk(path, (*ancestors, real))
        else:
            yield path
