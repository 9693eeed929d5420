"""Transcribed speech, recognisers from Hugging Face, and their word error rate (WER)."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from streamfront import extract, whisper_input
from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples, active_power
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise
from streamfront.lab.evaluation.tables import Table
from streamfront.presets import ConfigLike

with needs_extra("evaluate"):
    from rapidfuzz.distance.Levenshtein import distance as word_errors

_LONGEST_S = 30
_BATCH = 16
_DRAWS = 2000
_TOKENS_PER_SECOND = 6  # well above any talker; it stops Whisper when noise sends it round in circles


def read_utterances(folder: Path) -> tuple[list[Samples], list[str]]:
    """The recordings that `transcripts.txt` names (a line each: name, then text) and that Whisper can take."""
    try:
        lines = (folder / "transcripts.txt").read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise EvaluationError(f"cannot read the transcripts in {folder}: {error}") from None
    texts = {parts[0]: parts[1] for line in lines if len(parts := line.split(maxsplit=1)) == 2}
    pairs = [(read_mono(path, RATE), texts[path.stem]) for path in audio_files(folder) if path.stem in texts]
    pairs = sorted((pair for pair in pairs if 0 < len(pair[0]) <= _LONGEST_S * RATE), key=lambda pair: len(pair[0]))
    if not pairs:
        raise EvaluationError(f"transcripts.txt names no recording of up to {_LONGEST_S} s in {folder}")
    return [samples for samples, _ in pairs], [text for _, text in pairs]


def in_noise(recordings: Sequence[Samples], noises: Mapping[str, Samples], snr_db: float, seed: int) -> list[Samples]:
    """Each recording with the next of the noises, in turn."""
    rng, sources = np.random.default_rng(seed), itertools.cycle(noises.values())
    return [
        add_noise(x, noise, active_power(x, RATE), snr_db, rng) for x, noise in zip(recordings, sources, strict=False)
    ]


class Transcriber(Protocol):
    """A pretrained recogniser of 16 kHz speech, with its way of normalising a text into words."""

    def transcribe(self, recordings: Sequence[Samples]) -> list[str]: ...

    def words(self, text: str) -> list[str]: ...


def transcriber(name: str) -> Transcriber:
    """Load the model of this name or folder."""
    return Wav2Vec2(name) if "wav2vec2" in name else Whisper(name)


def _load(name: str, family: str, *classes: str) -> list[Any]:
    with needs_extra("assistant"):
        import torch  # noqa: F401  (without it, transformers imports but gives no model)
        import transformers
    transformers.logging.set_verbosity_error()
    try:
        return [getattr(transformers, kind).from_pretrained(name) for kind in classes]
    except (OSError, ValueError) as error:
        raise EvaluationError(f"cannot load the {family} model {name!r}: {error}") from None


class Wav2Vec2:
    """A wav2vec 2.0 CTC model, decoded greedily, with no language model."""

    def __init__(self, name: str) -> None:
        self._model, self._processor = _load(name, "wav2vec2", "Wav2Vec2ForCTC", "Wav2Vec2Processor")
        self._model.requires_grad_(False)

    def transcribe(self, recordings: Sequence[Samples]) -> list[str]:
        inputs = (self._processor(x, sampling_rate=RATE, return_tensors="pt").input_values for x in recordings)
        return [self._processor.decode(self._model(values).logits[0].argmax(-1)) for values in inputs]

    def words(self, text: str) -> list[str]:
        return text.upper().split()


class Whisper:
    """A Whisper model from Hugging Face, fed with our features and decoded greedily."""

    def __init__(self, name: str) -> None:
        self._model, self._tokenizer = _load(name, "Whisper", "WhisperForConditionalGeneration", "WhisperTokenizer")

    def transcribe(self, recordings: Sequence[Samples], config: ConfigLike = "whisper") -> list[str]:
        import torch

        texts: list[str] = []
        for at in range(0, len(recordings), _BATCH):
            batch = recordings[at : at + _BATCH]
            features = np.stack(
                [whisper_input(extract(samples, config, sample_rate=16_000)["features"]) for samples in batch]
            )
            most = 10 + _TOKENS_PER_SECOND * max(map(len, batch)) // RATE
            tokens = self._model.generate(
                torch.from_numpy(features), language="en", task="transcribe", max_new_tokens=most
            )
            texts += self._tokenizer.batch_decode(tokens, skip_special_tokens=True)
        return texts

    def words(self, text: str) -> list[str]:
        """The text in Whisper's normal form, so that "Mr." and "MISTER" agree."""
        return re.findall(r"\S+", self._tokenizer.normalize(text))


def wer_rows(
    recogniser: Transcriber, texts: Sequence[str], conditions: Sequence[Mapping[str, Sequence[str]]], seed: int
) -> tuple[list[list[str]], int]:
    """A row of WERs in percent for each system, and the count of reference words.

    Each condition maps systems to their transcripts, and the last names every system. Beside each WER stands the
    95% bootstrap interval of its change from the first system's.
    """
    references = [recogniser.words(text) for text in texts]
    lengths = np.array([len(words) for words in references])
    draws = np.random.default_rng(seed).integers(len(texts), size=(_DRAWS, len(texts)))
    rows = {name: [name] + [""] * len(conditions) for name in conditions[-1]}
    for column, heard in enumerate(conditions, 1):
        errors = np.array([[*map(word_errors, references, map(recogniser.words, each))] for each in heard.values()])
        for number, (name, own) in enumerate(zip(heard, errors, strict=True)):
            low, high = np.percentile(100 * (own - errors[0])[draws].sum(1) / lengths[draws].sum(1), [2.5, 97.5])
            interval = f" ({low:+.1f} to {high:+.1f})" if number else ""
            rows[name][column] = f"{100 * own.sum() / lengths.sum():.1f}{interval}"
    return [*rows.values()], lengths.sum()


def compare(
    whisper: Whisper,
    configs: Mapping[str, ConfigLike],
    conditions: Mapping[str, Sequence[Samples]],
    texts: Sequence[str],
    seed: int,
    progress: Progress,
) -> Table:
    """Whisper's WER from each config's features, in each condition."""
    heard = [
        {name: whisper.transcribe(recordings, config) for name, config in configs.items()}
        for recordings in tracked(progress, "transcribing", [*conditions.values()])
    ]
    rows, count = wer_rows(whisper, texts, heard, seed)
    title = f"Word error (%) over {count} words; in brackets, the 95% interval of the change from the first row"
    return Table(title, ["Features", *conditions], rows)
