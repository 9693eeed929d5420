"""Find the recordings in folders."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path

from streamfront.errors import AudioError

_RECORDINGS = """
wav wave bwf rf64 w64 aif aiff aifc au snd caf sph nist flac wv ape tta tak shn voc dsf
ogg oga opus spx mp3 mp2 mpa mpga m2a aac adts ac3 eac3 ec3 dts amr awb gsm g722 dss qcp wma ra oma mpc
m4a m4b m4r 3ga f4a mka weba
mp4 m4v mov qt 3gp 3gpp 3g2 f4v mkv webm ogv ogx avi wmv asf flv rm mxf nut mpeg mpg mpe vob ts mts m2ts
"""
SUFFIXES = frozenset(f".{suffix}" for suffix in _RECORDINGS.split())
"""The suffixes of the formats that `AudioFile` reads."""
RAW_SUFFIXES = {".raw", ".pcm", ".sln", ".s16", ".f32", ".ul", ".ulaw", ".mulaw", ".al", ".alaw"}


def audio_files(
    *paths: str | os.PathLike[str], suffixes: Collection[str] = SUFFIXES, others: list[Path] | None = None
) -> list[Path]:
    """The audio files at any depth under each folder, in the same order on every machine.

    A path that is a file stands for itself. Suffixes match in any letter case, links are followed, and
    hidden files and folders are passed over. A missing path, or a folder with no audio, is an error.
    The files with other suffixes are added to `others`.
    """
    files = []
    for path in map(Path, paths):
        if not os.path.exists(path):
            raise AudioError(f"{path}: no such file or folder")
        found = [] if path.is_dir() else [path]
        for file in () if found else _walk(path, ()):
            if file.suffix.lower() in suffixes:
                found.append(file)
            elif others is not None:
                others.append(file)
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
