"""Phone error of a network that is trained on each preset's features in turn, on clean speech and in noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.decoding.files import read_mono
from streamfront.core.frames import Frames
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples, active_power
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.corpus.public.alignments import Aligned
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise, read_babble, read_folder, read_with_babble
from streamfront.lab.evaluation.recognition.metrics import Wer
from streamfront.lab.evaluation.tables import Table
from streamfront.lab.evaluation.transcription.wer import in_noise, read_utterances
from streamfront.pipeline import Pipeline
from streamfront.stages.phones import dictionary

with needs_extra("evaluate"):
    from rapidfuzz.distance import Levenshtein

Features = NDArray[np.float32]
Learn = Callable[[Sequence[Features], Sequence[Aligned]], Callable[[Features], list[str]]]
"""From recordings' features and alignments, to a recogniser of phones."""
Errors = NDArray[np.float64]
"""By column of the table, and then by test recording."""

SNRS_DB = 20, 10, 0
_CLEAN_SHARE, _BABBLE_SHARE, _TRAINING_SNRS_DB = 0.2, 0.2, (0, 20)
_RESAMPLINGS = 2000


@dataclass(frozen=True)
class NeuralBench:
    """The recordings that every preset meets."""

    speech: Sequence[Aligned]
    training: Sequence[Sequence[Samples]]
    """Those recordings as they are, and then in noise."""
    said: Sequence[Sequence[str]]
    """The phones of each test recording."""
    tests: Sequence[Sequence[Samples]]
    """Those recordings in quiet, and then at each of `SNRS_DB`."""

    @classmethod
    def read(cls, data: Path, speech: Sequence[Aligned], minutes: float, seed: int) -> Self:
        """Train on a random `minutes` of `speech`, in `noise/train`. Test on `read-speech/test`, in `noise/test`."""
        quiet, said = _test_sentences(data / "read-speech/test")
        unseen = read_with_babble(data / "noise/test", data / "read-speech/test", RATE, seed)
        rng = np.random.default_rng(seed)
        shuffled = [speech[at] for at in rng.permutation(len(speech))]
        chosen = shuffled[: np.searchsorted(np.cumsum([one.frames for one in shuffled]), minutes * 60 * RATE / HOP) + 1]
        clean = [read_mono(one.path, RATE)[: one.frames * HOP] for one in chosen]
        noisy = _multi_condition(clean, data, rng)
        return cls(chosen, [clean, noisy], said, [quiet, *(in_noise(quiet, unseen, snr, seed) for snr in SNRS_DB)])

    def errors(self, pipe: Pipeline, learn: Learn, progress: Progress) -> Errors:
        """Substituted, missed and inserted phones: for each training, those in quiet and the mean in noise."""
        tests = [[_features(pipe, samples) for samples in test] for test in self.tests]
        columns = []
        for recordings in self.training:
            recognise = learn([_features(pipe, x) for x in tracked(progress, "extracting", recordings)], self.speech)
            quiet, *noisy = ([*map(Levenshtein.distance, self.said, map(recognise, test))] for test in tests)
            columns += [quiet, np.mean(noisy, axis=0)]
        return np.array(columns)


def tables(errors: Mapping[str, Errors], phones: Sequence[int]) -> list[Table]:
    """Each preset's phone error, and its difference from the first's. `phones` counts those of each test recording.

    The intervals come from resampling the recordings, alike for all presets.
    """
    draws = np.random.default_rng(0).integers(len(phones), size=(_RESAMPLINGS, len(phones)))

    def rate(wrong: Errors) -> Wer:
        resampled = 100 * wrong[draws].sum(axis=1) / np.take(phones, draws).sum(axis=1)
        return Wer(100 * wrong.sum() / sum(phones), *np.percentile(resampled, [2.5, 97.5]))

    first, *others = errors
    header = ["Preset", "Trained clean: quiet", "in noise", "Trained in noise: quiet", "in noise"]
    rates = [[name, *map(rate, wrong)] for name, wrong in errors.items()]
    signed = "{:+.1f} ({:+.1f} to {:+.1f})".format
    gaps = [[name, *(signed(*rate(gap)) for gap in errors[name] - errors[first])] for name in others]
    title = f"Phone error (%) on {sum(phones)} phones in {len(phones)} recordings, with 95% intervals"
    return [Table(title, header, rates), *([Table(f"Points of phone error over {first}", header, gaps)] * bool(gaps))]


def _test_sentences(folder: Path) -> tuple[list[Samples], list[list[str]]]:
    """The recordings whose words the dictionary all has, and the phones of their usual pronunciations."""
    recordings, said = [], []
    for samples, text in zip(*read_utterances(folder), strict=True):
        ways = [*map(dictionary.pronunciations, dictionary.words_of(text))]
        if ways and all(ways):
            recordings.append(samples)
            said.append([phone for usual, *_ in ways for phone in usual])
    if not said:
        raise EvaluationError(f"every transcript in {folder} has a word that the English dictionary lacks")
    return recordings, said


def _multi_condition(clean: Sequence[Samples], data: Path, rng: np.random.Generator) -> list[Samples]:
    noises = read_folder(data / "noise/train", RATE)
    babble = read_babble(data / "read-speech/train", RATE)
    shares = np.sqrt([len(noise) for noise in noises])  # many short events must not outweigh the long recordings

    def mixed(samples: Samples) -> Samples:
        if (kind := rng.random()) < _CLEAN_SHARE:
            return samples
        noise = babble if kind > 1 - _BABBLE_SHARE else noises[rng.choice(len(noises), p=shares / shares.sum())]
        return add_noise(samples, noise, active_power(samples, RATE), rng.uniform(*_TRAINING_SNRS_DB), rng)

    return [*map(mixed, clean)]


def _features(pipe: Pipeline, samples: Samples) -> Features:
    """A fresh stream's features: for each 10 ms, the first frame whose centre is not before it."""
    pipe.reset()
    frames = Frames.concatenate([pipe.push(samples), pipe.flush()])
    places = np.searchsorted(frames.times, np.arange(len(samples) // HOP) * HOP / RATE)
    return frames["features"].reshape(len(frames), -1)[np.minimum(places, len(frames) - 1)]
