"""A folder of labelled words, and its split into training and test."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from streamfront.audio.decoding.files import AudioFile, read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.mixing import Samples

_DIGIT_NAME = re.compile(r"(?P<label>[^_]+)_(?P<speaker>.+)_(?P<take>\d+)")
_TAKES_TESTED = 5
_SPEAKERS_PER_TESTED = 3


class EvaluationError(StreamfrontError, ValueError):
    """The recordings or settings do not make an experiment."""


@dataclass(frozen=True, eq=False)
class Word:
    label: str
    speaker: str
    take: int | None
    """Its number among the speaker's recordings of this word, where the layout gives one."""
    samples: Samples


@dataclass(frozen=True)
class Corpus:
    rate: int
    train: Sequence[Word]
    test: Sequence[Word]


def speaker_of(path: Path) -> str:
    """A file's name up to its first dash or underscore."""
    return re.split(r"[-_]", path.stem)[0]


def read_corpus(folder: Path, *, held_out: bool = False) -> Corpus:
    """Read `WORD_SPEAKER_TAKE.wav` files, or else `WORD/SPEAKER_anything.wav`.

    The first layout is tested on takes 0 to 4, and the second on every third speaker. With
    `held_out` those are dropped, and the next five takes or the next third stand in for them.
    """
    files = audio_files(folder)
    with AudioFile(files[0]) as first:
        rate = 8000 if first.sample_rate < 16_000 else 16_000
    if all(path.parent == folder for path in files):
        words = [_numbered(path, rate) for path in files]
        parts = [(word.take or 0) // _TAKES_TESTED for word in words]
    else:
        labelled = [path for path in files if path.parent != folder and _is_word(path.parent.name)]
        words = [Word(path.parent.name, speaker_of(path), None, read_mono(path, rate)) for path in labelled]
        turns = {speaker: turn for turn, speaker in enumerate(sorted({word.speaker for word in words}))}
        parts = [turns[word.speaker] % _SPEAKERS_PER_TESTED for word in words]
    tested = int(held_out)
    train = [word for word, part in zip(words, parts, strict=True) if part > tested]
    test = [word for word, part in zip(words, parts, strict=True) if part == tested]
    known = {word.label for word in train}
    if len(known) < 2 or not test:
        raise EvaluationError(
            f"{folder} gives {len(known)} different words to train on and {len(test)} recordings to test; it needs "
            "two words or more, with takes on both sides of the split or from three speakers or more"
        )
    if untrained := {word.label for word in test} - known:
        raise EvaluationError(f"{folder} has no training recording of {', '.join(sorted(untrained))}")
    return Corpus(rate, train, test)


def _is_word(folder_name: str) -> bool:
    return folder_name != "unknown" and not folder_name.startswith("_")  # Speech Commands' odds and ends


def _numbered(path: Path, rate: int) -> Word:
    name = _DIGIT_NAME.fullmatch(path.stem)
    if not name:
        raise EvaluationError(f"{path} is not named WORD_SPEAKER_TAKE; name it so, or use one folder per word")
    return Word(name["label"], name["speaker"], int(name["take"]), read_mono(path, rate))
