"""Where each phone of a transcribed recording lies. The words are the sources' own; the times are model-labelled."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.writers.atomic import atomic_file
from streamfront.errors import StreamfrontError, needs_extra
from streamfront.lab.corpus.public.labels import read_samples
from streamfront.lab.corpus.public.layout import recordings_in, sources_of
from streamfront.stages.phones import dictionary

ALIGNMENTS, ALIGNMENTS_VERSION = "ALIGNMENTS.json", 1

_TRAINING_RECORDINGS = 6000
_KEPT_PERCENT = 97
"""The recordings that fit their words worst are left out, since many of those are misread."""


class Aligned(NamedTuple):
    """A recording, and its phones."""

    path: Path
    phones: NDArray[np.int64]
    """A row for each phone or silence: its number, its first frame of 10 ms, and its word's place or -1."""
    frames: int


def write_alignments(data: Path, report: Callable[[str], None]) -> None:
    """Align each transcribed source that has no alignments yet, by an aligner that learns from all of them."""
    sources = sources_of(data, "train", "transcribed")
    if not (waiting := [source for source in sources if not (source / ALIGNMENTS).is_file()]):
        return
    with needs_extra("train-networks"):
        from streamfront.lab.corpus import aligner

    entries = dictionary.whole()

    def read(path: Path) -> tuple[NDArray[np.float32], aligner.Words]:
        words = dictionary.words_of(path.with_suffix(".txt").read_text("utf-8"))
        return aligner.cepstra(read_samples(path)), [entries.get(word, []) for word in words]

    paths = [path for source in sources for path in recordings_in(source)]
    scorer = aligner.train([read(path) for path in paths[:: len(paths) // _TRAINING_RECORDINGS + 1]])
    for source in waiting:
        found = {path: one for path in recordings_in(source) if (one := aligner.align(scorer, *read(path)))}
        worst = np.percentile([one.misfit for one in found.values()], _KEPT_PERCENT)
        kept = {
            path.relative_to(source).as_posix(): one.phones.tolist()
            for path, one in found.items()
            if one.misfit <= worst
        }
        with atomic_file(source / ALIGNMENTS) as file:
            file.write(json.dumps({"version": ALIGNMENTS_VERSION, "phones": kept}).encode())
        report(f"{source.name}: aligned {len(kept)} recordings")


def read_alignments(source: Path) -> list[Aligned]:
    """A transcribed source's recordings."""
    try:
        stored = json.loads((source / ALIGNMENTS).read_text())
        if stored["version"] != ALIGNMENTS_VERSION:
            raise ValueError(f"it has version {stored['version']}, and this streamfront reads {ALIGNMENTS_VERSION}")
        paths = {source / name: np.array(rows) for name, rows in sorted(stored["phones"].items())}
        return [Aligned(path, rows, (path.stat().st_size - 44) // 320) for path, rows in paths.items()]
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        reason = getattr(error, "strerror", error)
        raise StreamfrontError(
            f"{source / ALIGNMENTS} cannot be used ({reason}); `streamfront data` writes it"
        ) from None
