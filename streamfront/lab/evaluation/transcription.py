"""The word error of recognisers from Hugging Face."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from streamfront import extract, whisper_input
from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import needs_extra
from streamfront.lab.corpus.mixing import Samples, active_power, at_snr, excerpt
from streamfront.lab.corpus.pieces import Progress
from streamfront.lab.evaluation.tables import Table
from streamfront.lab.evaluation.words import EvaluationError
from streamfront.presets import ConfigLike

RATE = 16_000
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
    rng, sources = np.random.default_rng(seed), list(noises.values())
    return [
        speech + at_snr(excerpt(sources[i % len(sources)], len(speech), rng), active_power(speech, RATE), snr_db)
        for i, speech in enumerate(recordings)
    ]


def word_errors(reference: Sequence[str], heard: Sequence[str]) -> int:
    """The fewest substitutions, insertions and deletions between two lists of words."""
    costs = list(range(len(heard) + 1))
    for said in reference:
        above, costs = costs, [costs[0] + 1]
        for j, word in enumerate(heard):
            costs.append(min(above[j] + (word != said), above[j + 1] + 1, costs[j] + 1))
    return costs[-1]


class Listener(Protocol):
    def transcribe(self, recordings: Sequence[Samples]) -> list[str]: ...

    def words(self, text: str) -> list[str]: ...


def listener(name: str) -> Listener:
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
    """A CTC model, decoded greedily, with no language model."""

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
            features = np.stack([whisper_input(extract(samples, config)["features"]) for samples in batch])
            most = 10 + _TOKENS_PER_SECOND * max(map(len, batch)) // RATE
            tokens = self._model.generate(
                torch.from_numpy(features), language="en", task="transcribe", max_new_tokens=most
            )
            texts += self._tokenizer.batch_decode(tokens, skip_special_tokens=True)
        return texts

    def words(self, text: str) -> list[str]:
        """The text in Whisper's normal form, so that "Mr." and "MISTER" agree."""
        return re.findall(r"\S+", self._tokenizer.normalize(text))


def error_cells(judge: Listener, texts: Sequence[str], heard: Mapping[str, Sequence[str]], seed: int) -> dict[str, str]:
    """The word error of each set of transcripts, with a bootstrap interval for its change from the first."""
    said = [judge.words(text) for text in texts]
    lengths = np.array([len(words) for words in said])
    draws = np.random.default_rng(seed).integers(len(said), size=(_DRAWS, len(said)))
    cells, first = {}, None
    for name, transcripts in heard.items():
        errors = np.array(list(map(word_errors, said, map(judge.words, transcripts))))
        cells[name] = f"{100 * errors.sum() / lengths.sum():.1f}"
        if first is None:
            first = errors
        else:
            low, high = np.percentile(100 * (errors - first)[draws].sum(1) / lengths[draws].sum(1), [2.5, 97.5])
            cells[name] += f" ({low:+.1f} to {high:+.1f})"
    return cells


def compare(
    whisper: Whisper,
    configs: Mapping[str, ConfigLike],
    conditions: Mapping[str, Sequence[Samples]],
    texts: Sequence[str],
    seed: int,
    progress: Progress,
) -> Table:
    """Whisper's word error from each config's features, in each condition."""
    cells: dict[str, list[str]] = {name: [] for name in configs}
    for done, recordings in enumerate(conditions.values()):
        progress("transcribing", done, len(conditions))
        heard = {name: whisper.transcribe(recordings, config) for name, config in configs.items()}
        for name, cell in error_cells(whisper, texts, heard, seed).items():
            cells[name].append(cell)
    progress("transcribing", len(conditions), len(conditions))
    count = sum(len(whisper.words(text)) for text in texts)
    title = f"Word error (%) over {count} words; in brackets, the 95% interval of the change from the first row"
    return Table(title, ["Features", *conditions], [[name, *row] for name, row in cells.items()])
