"""The public recordings of a data folder as a `Corpus`. They stay on disk until they are drawn, to bound memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.public.labels import Spans, read_labels, read_samples
from streamfront.lab.corpus.public.layout import recordings_of, sources_of
from streamfront.lab.corpus.public.manifest import Kind, Part
from streamfront.lab.corpus.recordings import THROATY, Corpus, Spoken

T = TypeVar("T")

_AMBIENT_S = 8
"""A sound that lasts this long is ambience, and a shorter one an event."""
_EVENTS_WEIGHT = 3
"""The corpus's own events are few and unlike one another, so each counts several times."""


class OnDisk(Sequence[T]):
    """Items in memory, and after them others that are read each time they are asked for."""

    def __init__(self, held: Sequence[T], readers: Sequence[Callable[[], T]]) -> None:
        self._held, self._readers = held, readers

    def __len__(self) -> int:
        return len(self._held) + len(self._readers)

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        return self._held[index] if index < len(self._held) else self._readers[index - len(self._held)]()


def with_public(corpus: Corpus, data: Path, part: Part) -> Corpus:
    """The corpus with one part of `public/` added. A long recording counts once for each few seconds of it."""
    sounds, calls, music = (recordings_of(data, part, kind) for kind in ("sounds", "calls", "music"))
    names = {path.name for path in calls}
    sounds = [path for path in sounds if path.name not in names]  # a cleaner must not learn to take a sung note out
    sentences = [
        partial(read_spoken, path, spans)
        for path, spans in labelled(data, part, "speech").items()
        for _ in _each(path, 4)
    ]
    speakers: dict[Path, list[Callable[[], Spoken]]] = {}
    for path, spans in labelled(data, part, "words").items():
        speakers.setdefault(path.parent, []).append(partial(read_spoken, path, spans))
    events = [path for path in sounds if _seconds(path) < _AMBIENT_S]
    calls += [path for path in sounds if THROATY.search(path.stem)]
    return replace(
        corpus,
        sentences=OnDisk(corpus.sentences, sentences),
        words=[*corpus.words, *(OnDisk([], words) for words in speakers.values())],
        ambient=OnDisk(corpus.ambient, _readers([path for path in sounds if _seconds(path) >= _AMBIENT_S], 30)),
        events=OnDisk([*corpus.events] * _EVENTS_WEIGHT, _readers(events, _AMBIENT_S)),
        music=OnDisk(corpus.music, _readers(music, 30)),
        calls=OnDisk(corpus.calls, _readers(calls, 2)),
    )


def labelled(data: Path, part: Part, kind: Kind) -> dict[Path, Spans]:
    """The recordings of speech or of words, each with its spans of speech."""
    return {path: spans for source in sources_of(data, part, kind) for path, spans in read_labels(source).items()}


def read_spoken(path: Path, spans: Spans) -> Spoken:
    samples = read_samples(path)
    speech = np.zeros(len(samples) // HOP, np.bool_)
    for start, end in spans:
        speech[start:end] = True
    return Spoken(samples, speech)


def _readers(paths: Sequence[Path], seconds: float) -> list[Callable[[], Any]]:
    return [partial(read_samples, path) for path in paths for _ in _each(path, seconds)]


def _each(path: Path, seconds: float) -> range:
    return range(int(_seconds(path) / seconds) + 1)


def _seconds(path: Path) -> float:
    return path.stat().st_size / 2 / RATE
