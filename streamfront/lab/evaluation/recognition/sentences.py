"""Phone recognition on short recordings by unseen speakers. Each recording is a fresh stream."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.recognition.bench import SNRS_DB, Bench
from streamfront.lab.evaluation.recognition.front_ends import FrontEnd
from streamfront.lab.evaluation.recognition.metrics import CLEAN, Condition, Score
from streamfront.lab.evaluation.recognition.phones import PhoneRecogniser
from streamfront.lab.evaluation.recognition.test_sets import Corpus, Stream, Word
from streamfront.lab.evaluation.recognition.word_loop import errors_by_word

VARIANCE_FLOOR = 0.01
_TRAINED, _TESTED = 600, 240
_IN_TURN = "each in turn"


def is_speechocean(folder: Path) -> bool:
    return (folder / "resource/text-phone").is_file()


def read_sentences(folder: Path, rate: int, *, held_out: bool = False, unheard: Path | None = None) -> Corpus:
    """An even sample of a checkout of speechocean762. A label holds a sentence's phones, with commas between words.

    It is tested on its own test speakers, or else on those whose ids start a file's name in `unheard`. With `held_out`,
    every fourth of its training speakers stands in for them.
    """
    phones: dict[str, list[str]] = {}
    for name, said in _table(folder / "resource/text-phone").items():
        phones.setdefault(name.partition(".")[0], []).append(re.sub(r"\d?_[BIES]", "", said))
    train, test = (_table(folder / part / "utt2spk") for part in ("train", "test"))
    if unheard:
        named = {path.stem.partition("-")[0].removeprefix("so") for path in audio_files(unheard)}
        test = {name: speaker for name, speaker in (train | test).items() if speaker in named}
        train = {name: speaker for name, speaker in train.items() if speaker not in named}
    if held_out:
        fourth = sorted({*train.values()})[::4]
        train, test = ({n: s for n, s in train.items() if (s in fourth) == tested} for tested in (False, True))
    if not (train and test):
        raise EvaluationError(f"{folder} gives {len(train)} recordings to train on, and {len(test)} to test")

    def sample(speakers: dict[str, str], most: int) -> list[Word]:
        names = sorted(speakers)
        chosen = (names[at] for at in np.unique(np.linspace(0, len(names) - 1, most).astype(int)))
        paths = {name: folder / f"WAVE/SPEAKER{speakers[name]}/{name}.WAV" for name in chosen}
        return [Word(",".join(phones[n]), speakers[n], None, read_mono(path, rate)) for n, path in paths.items()]

    return Corpus(rate, sample(train, _TRAINED), sample(test, _TESTED))


@dataclass(frozen=True)
class PhoneBench:
    """Counts substituted, missed and inserted phones. At each SNR, the recordings take the noises in turn."""

    bench: Bench

    def score(
        self,
        front_end: FrontEnd,
        noises: Mapping[str, Samples],
        snrs_db: Sequence[float] = SNRS_DB,
        *,
        train: Sequence[Stream] | None = None,
        name: str = "",
    ) -> Score:
        """As `Bench.score`."""
        bench, sounds, train = self.bench, [*noises.values()], train or self.bench.train
        bench.progress(f"scoring {name}", 0, 2)
        sentences = [[word.split() for word in stream.labels[0].split(",")] for stream in train]
        examples = bench.map(lambda stream: front_end(stream).rows, train)
        recogniser = PhoneRecogniser(examples, sentences, bench.topology.variance_floor)
        bench.progress(f"scoring {name}", 1, 2)

        def errors(condition: Condition) -> Any:
            streams = (
                stream if condition == CLEAN else stream.with_noise(sounds[turn % len(sounds)], condition.snr_db)
                for turn, stream in enumerate(bench.test)
            )
            heard = ((s.labels[0].replace(",", " ").split(), recogniser.recognise(front_end(s).rows)) for s in streams)
            return np.hstack([errors_by_word(*pair) for pair in heard])

        conditions = [CLEAN, *(Condition(_IN_TURN, snr_db) for snr_db in snrs_db)]
        return Score(dict(zip(conditions, bench.map(errors, conditions), strict=True)))


def _table(path: Path) -> dict[str, str]:
    """One of Kaldi's text tables: a key, and then the rest of its line."""
    try:
        return dict(line.split(maxsplit=1) for line in path.read_text("utf-8-sig").strip().splitlines())
    except (OSError, ValueError) as error:
        raise EvaluationError(f"{path} cannot be read as a table: {getattr(error, 'strerror', error)}") from None
