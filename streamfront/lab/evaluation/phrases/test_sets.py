"""Real sayings of phrases, and talk that holds none."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import ConfigError
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples, at_level
from streamfront.lab.corpus.public.labels import read_samples
from streamfront.lab.corpus.public.layout import recordings_of
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.listener.test_sets import LEVEL_DB, trimmed
from streamfront.stages.phones.spelling import spell

_LEAST_SAYINGS, _LEAST_OF_ONE_PERSON = 15, 6


def sayings_in(data: Path, folder: Path | None) -> dict[str, list[Path]]:
    """Each phrase's recordings. A text file beside a recording gives its words, or else its folder's name does."""
    found = defaultdict(list)
    for path in audio_files(folder) if folder else recordings_of(data, "test", "phrases"):
        text = path.with_suffix(".txt")
        found[
            (text.read_text("utf-8-sig") if text.exists() else path.parent.name).lower().replace("_", " ").strip()
        ].append(path)
    if not found:
        raise EvaluationError(f"{data} has no sayings of phrases; `streamfront data` lays them out, or give --sayings")
    return found


def typed(sayings: dict[str, list[Path]]) -> dict[str, list[Path]]:
    """Those that can be typed as a wake word, and were said often enough to count."""

    def can_be_typed(text: str) -> bool:
        try:
            return text.isascii() and bool(spell(text).for_waking())  # the dictionary has some foreign words
        except ConfigError:
            return False

    return {
        text: paths for text, paths in sorted(sayings.items()) if len(paths) >= _LEAST_SAYINGS and can_be_typed(text)
    }


def of_one_person(sayings: dict[str, list[Path]]) -> list[tuple[str, list[Path]]]:
    """Series of recordings whose names differ only in a final number, which is how one person's are named."""
    series = defaultdict(list)
    for text, paths in sorted(sayings.items()):
        for path in paths:
            if match := re.fullmatch(r"(\D+)\d+(?:_cropped)?(?:-[0-9a-f]{8})?", path.stem):
                series[text, match[1]].append(path)
    return [(text, paths) for (text, _), paths in series.items() if len(paths) >= _LEAST_OF_ONE_PERSON]


def some(paths: Sequence[Path], count: int) -> list[Samples]:
    """An even sample of recordings, each cut to its speech."""
    return [
        trimmed(read_mono(paths[n * len(paths) // min(count, len(paths))], RATE)) for n in range(min(count, len(paths)))
    ]


def talk_in(data: Path) -> list[Path]:
    if not (paths := recordings_of(data, "test", "talk")):
        raise EvaluationError(f"{data} has no talk to count false wakes in; `streamfront data` lays it out")
    return paths


def hours(talk: Sequence[Path]) -> float:
    return sum(path.stat().st_size for path in talk) / (2 * RATE * 3600)


def heard(talk: Iterable[Path]) -> Iterator[Samples]:
    return (at_level(read_samples(path), LEVEL_DB, RATE) for path in talk)
