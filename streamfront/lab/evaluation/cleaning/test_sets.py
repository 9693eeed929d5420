"""The test set for noise suppression: speakers and noises that no shipped model was trained on."""

import itertools
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.mixing import Samples, active_power, at_snr, babble, excerpt
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import read_folder

NOISES = "noise", "sounds", "music", "babble"
SNRS_DB = 0, 5, 10, 15
LEVELS_DB = -50, -30, -10

_SHORTEST_S, _LONGEST_S = 3, 8
_TALKERS = 8


class Mixture(NamedTuple):
    """A clean clip at 16 kHz, and the same clip as the suppressor gets it."""

    speech: Samples
    noisy: Samples
    tags: tuple[str, ...]
    """The columns that it counts towards."""


class CleaningTestSet:
    """Mixtures made from the `test` folders of a data folder. The same seed gives the same mixtures."""

    def __init__(self, data: Path, seed: int) -> None:
        self._data, self._seed = data, seed

    def noisy(self, count: int) -> list[Mixture]:
        """Every kind of noise at every SNR, over read English, other languages and children in turn."""
        rng, mixtures = np.random.default_rng(self._seed), []
        conditions = itertools.cycle(itertools.product(SNRS_DB, NOISES))
        for (speech, _), (snr_db, kind) in zip(self._clips(count), conditions, strict=False):
            speech = _at_level(speech, -26)
            mixtures.append(Mixture(speech, self.mixed(speech, kind, snr_db, rng), (kind, f"{snr_db} dB")))
        return mixtures

    def quiet(self, count: int) -> list[Mixture]:
        """Speech alone, at each level. Every second clip is cut so that the stream opens on its first sound."""
        mixtures = []
        for number, (speech, is_child) in enumerate(self._clips(count)):
            level_db = LEVELS_DB[number // 3 % len(LEVELS_DB)]
            speech = _at_level(speech[HOP * int(activity(speech).argmax()) * (number % 2) :], level_db)
            mixtures.append(Mixture(speech, speech, (f"{level_db} dBFS", "children" if is_child else "adults")))
        return mixtures

    def mixed(self, speech: Samples, kind: str, snr_db: float, rng: np.random.Generator) -> Samples:
        """The speech in one of `NOISES`. The SNR is that of the active speech over the noise's mean power."""
        if kind == "babble":
            talkers = rng.choice(len(self._voices), _TALKERS, replace=len(self._voices) < _TALKERS)
            noise = babble([self._voices[talker] for talker in talkers], len(speech), rng)
        else:
            recording = self._noises[kind][rng.integers(len(self._noises[kind]))]
            while (noise := excerpt(recording, len(speech), rng)).std() < recording.std() / 10:
                pass  # a gap between events, which no gain would make a noise
        return speech + at_snr(noise, active_power(speech, RATE), snr_db)

    def _clips(self, count: int) -> Iterator[tuple[Samples, bool]]:
        rng = np.random.default_rng(self._seed)
        voices = audio_files(self._data / "voices/test")
        groups = (
            audio_files(self._data / "read-speech/test"),
            *([p for p in voices if _is_child(p) == c] for c in (0, 1)),
        )
        turns = zip(*(self._excerpts(paths, rng) for paths in groups if paths), strict=True)
        return itertools.islice(itertools.chain.from_iterable(turns), count)

    def _excerpts(self, paths: Sequence[Path], rng: np.random.Generator) -> Iterator[tuple[Samples, bool]]:
        """Endless clips, cycling through the recordings. A long recording gives another part each time."""
        order = rng.permutation(len(paths))
        for turn in itertools.count():
            usable = False
            for path in (paths[number] for number in order):
                samples = read_mono(path, RATE)
                start = turn % max(len(samples) // (_LONGEST_S * RATE), 1) * _LONGEST_S * RATE
                if len(samples) >= _SHORTEST_S * RATE:
                    usable = True
                    yield samples[start : start + _LONGEST_S * RATE], _is_child(path)
            if not usable:
                raise EvaluationError(f"no recording in {paths[0].parent} lasts {_SHORTEST_S} s")

    @cached_property
    def _noises(self) -> dict[str, list[Samples]]:
        return {kind: read_folder(self._data / kind / "test", RATE) for kind in NOISES[:3]}

    @cached_property
    def _voices(self) -> list[Samples]:
        return read_folder(self._data / "voices/test", RATE)


def _is_child(path: Path) -> bool:
    age = re.search(r"-age(\d+)$", path.stem)
    return age is not None and int(age[1]) < 16


def _at_level(speech: Samples, level_db: float) -> Samples:
    """At this active level, or as near as its peaks allow."""
    return speech * np.float32(min(10 ** (level_db / 20) / active_power(speech, RATE) ** 0.5, 1 / np.abs(speech).max()))
