"""Speech by speaker, with some speakers held out."""

from __future__ import annotations

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples, at_level

_HELD_OUT_EVERY = 10
_UNNAMED = "picovoice"  # its speakers recur under other names, so none of them can be held out
_RANGE_DB, _MARGIN_BLOCKS = 30, 12


def speaker_of(path: Path) -> str:
    """A file's speaker: its name up to the first dash or underscore."""
    return re.split(r"[-_]", path.stem)[0]


def files_by_speaker(folders: Iterable[Path]) -> dict[str, list[Path]]:
    """The recordings in the folders that exist."""
    speakers = defaultdict(list)
    for path in (path for folder in folders if folder.exists() for path in audio_files(folder)):
        speakers[speaker_of(path)].append(path)
    return dict(speakers)


def training_speakers(data: Path, *, held_out: bool) -> list[list[Path]]:
    """The files of each training speaker of a data folder. A tenth are held out, by their names alone.

    A speaker who has a folder under `public/train` is read from there only, since `voices/` has excerpts of the same.
    """
    speakers = files_by_speaker(data / folder for folder in ("read-speech/train", "voices/train", "commands"))
    whole = defaultdict(list)
    for path in sorted(path for kind in ("speech", "words") for path in data.glob(f"public/train/{kind}/*/*/*.wav")):
        whole[path.parent.name].append(path)
    return [
        paths
        for name, paths in (speakers | whole).items()
        if (zlib.crc32(name.encode()) % _HELD_OUT_EVERY == 0 and _UNNAMED not in paths[0].parent.name) == held_out
    ]


def read_speech(paths: Sequence[Path], longest_s: float) -> Samples:
    """The first `longest_s` of these recordings, joined at -26 dBFS, with their pauses cut to a quarter of a second."""
    parts: list[Samples] = []
    for path in paths:
        if sum(map(len, parts)) < longest_s * RATE:
            parts.append(at_level(_without_long_pauses(read_mono(path, RATE)), -26, RATE))
    return np.concatenate(parts)[: round(longest_s * RATE)]


def _without_long_pauses(samples: Samples) -> Samples:
    blocks = np.pad(samples, (0, HOP - len(samples) % HOP)).reshape(-1, HOP)
    power = blocks.var(axis=1)
    floor, peak = np.percentile(power, [5, 98])
    loud = power >= min(max(peak / 10 ** (_RANGE_DB / 10), 10 * floor), peak / 10)
    near = np.convolve(loud, np.ones(2 * _MARGIN_BLOCKS + 1))[_MARGIN_BLOCKS:-_MARGIN_BLOCKS] > 0
    return blocks[near].ravel()
