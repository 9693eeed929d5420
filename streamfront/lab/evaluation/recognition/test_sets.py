"""Labelled words: their split into training and test sets, and the streams that they are joined into.

In a stream, running estimates such as CMVN and noise tracking behave as they do in use.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.decoding.files import AudioFile, read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.mixing import Samples, at_snr
from streamfront.lab.corpus.speakers import speaker_of
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise

_DIGIT_NAME = re.compile(r"(?P<label>[^_]+)_(?P<speaker>.+)_(?P<take>\d+)")
_TAKES_TESTED = 5
_SPEAKERS_PER_TESTED = 3
_MOST_WORDS = 50
_PAUSE_S = 0.25, 0.6
_FLOOR_DB = 45
_SPEECH_RANGE_DB = 35


@dataclass(frozen=True, eq=False)
class Word:
    """One recording of an isolated word."""

    label: str
    speaker: str
    take: int | None
    """Its number among the speaker's recordings of this word, where the layout gives one."""
    samples: Samples


@dataclass(frozen=True)
class Corpus:
    """A training set and a test set of words, at `rate` Hz."""

    rate: int
    train: Sequence[Word]
    test: Sequence[Word]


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


@dataclass(frozen=True, eq=False)
class Stream:
    """One speaker's words, with pauses."""

    samples: Samples
    rate: int
    labels: Sequence[str]
    spans: NDArray[np.float64]
    """Where each word starts and ends, in seconds."""
    speech_power: float
    """The clean speech's mean square within the spans."""
    seed: int
    previous: Stream | None = None
    """Another of this speaker's streams, for a front-end that remembers them."""

    def with_noise(self, noise: Samples, snr_db: float) -> Stream:
        """This stream plus an excerpt of a noise. The excerpt is the same at every SNR."""
        rng = np.random.default_rng([self.seed, len(noise)])
        samples = add_noise(self.samples, noise, self.speech_power, snr_db, rng)
        return replace(self, samples=samples, previous=self.previous and self.previous.with_noise(noise, snr_db))


def apart(words: Sequence[Word], rate: int, seed: int = 0) -> list[Stream]:
    """Each recording as a stream of its own, just as it is."""
    streams, last = [], dict[str, Stream]()
    for number, word in enumerate(words):
        start, end = span = _spoken(word.samples, rate)
        power = float(np.mean(word.samples[start:end] ** 2, dtype=np.float64))
        stream = Stream(
            word.samples, rate, [word.label], span[None] / rate, power, zlib.crc32(b"%d %d" % (seed, number))
        )
        streams.append(replace(stream, previous=last.get(word.speaker)))
        last[word.speaker] = stream
    return streams


def join(words: Sequence[Word], rate: int, seed: int = 0) -> list[Stream]:
    """Each speaker's words in a random order, as streams of up to 50 over a faint white floor."""
    streams = []
    for speaker in sorted({word.speaker for word in words}):
        own = sorted((word for word in words if word.speaker == speaker), key=lambda word: word.take or 0)
        for first in range(0, len(own), _MOST_WORDS):
            # Seeded by what it holds, so a stream stays the same when others are left out.
            name = f"{seed} {speaker} {first if own[first].take is None else own[first].take}"
            streams.append(_stream(own[first : first + _MOST_WORDS], rate, zlib.crc32(name.encode())))
    return streams


def _stream(words: Sequence[Word], rate: int, seed: int) -> Stream:
    rng = np.random.default_rng(seed)
    words = [words[i] for i in rng.permutation(len(words))]
    pauses = np.round(rng.uniform(*_PAUSE_S, len(words) + 1) * rate).astype(int)
    samples = np.zeros(pauses.sum() + sum(len(word.samples) for word in words), np.float32)
    spans, at = [], pauses[0]
    for word, pause in zip(words, pauses[1:], strict=True):
        samples[at : at + len(word.samples)] = word.samples
        spans.append(at + _spoken(word.samples, rate))
        at += len(word.samples) + pause
    power = float(np.mean(np.concatenate([samples[start:end] for start, end in spans]) ** 2, dtype=np.float64))
    samples += at_snr(rng.standard_normal(len(samples), np.float32), power, _FLOOR_DB)
    return Stream(samples, rate, [word.label for word in words], np.array(spans) / rate, power, seed)


def _spoken(samples: Samples, rate: int) -> NDArray[np.int64]:
    """A recording's first and last sample, without the quiet at its ends."""
    block = rate // 100
    power = np.pad(samples, (0, block - len(samples) % block)).reshape(-1, block).var(axis=1)
    (loud,) = np.nonzero(power >= power.max() / 10 ** (_SPEECH_RANGE_DB / 10))
    return np.array([loud[0], loud[-1] + 1]) * block
