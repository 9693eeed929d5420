"""Test noises: recorded, babble and white, and their mixing with speech."""

from pathlib import Path

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.mixing import Samples, at_snr, babble, excerpt
from streamfront.lab.corpus.speakers import speaker_of
from streamfront.lab.evaluation.errors import EvaluationError

_LENGTH_S = 120
_TALKERS = 8


def add_noise(speech: Samples, noise: Samples, speech_power: float, snr_db: float, rng: np.random.Generator) -> Samples:
    """The speech plus a random excerpt of the noise, `snr_db` under `speech_power`."""
    return speech + at_snr(excerpt(noise, len(speech), rng), speech_power, snr_db)


def read_folder(folder: Path, rate: int) -> list[Samples]:
    """Every recording under a folder, as mono at `rate` Hz."""
    return [read_mono(path, rate) for path in audio_files(folder)]


def read_noises(folder: Path, rate: int) -> dict[str, Samples]:
    """One noise for each file in a folder, and one for each subfolder: its files in turn, equally loud."""
    parts: dict[str, list[Samples]] = {}
    for path in audio_files(folder):
        samples = read_mono(path, rate)
        if not samples.any():
            raise EvaluationError(f"{path} is silent, so it cannot be mixed at an SNR")
        name = path.stem if folder in (path, path.parent) else path.relative_to(folder).parts[0]
        parts.setdefault(name, []).append(at_snr(samples, 0.01, 0))
    return {name: np.concatenate(recordings) for name, recordings in parts.items()}


def read_babble(folder: Path, rate: int, seed: int = 0) -> Samples:
    """Eight talkers at once, from a folder of speech whose file names start with the speaker."""
    files, rng = audio_files(folder), np.random.default_rng(seed)
    speakers = rng.permutation(sorted({speaker_of(path) for path in files}))[:_TALKERS]
    talkers = [np.concatenate([read_mono(p, rate) for p in files if speaker_of(p) == name]) for name in speakers]
    return babble(talkers, _LENGTH_S * rate, rng)


def read_with_babble(folder: Path, talkers: Path | None, rate: int, seed: int) -> dict[str, Samples]:
    """The folder's noises, and babble too if a folder of `talkers` is given."""
    noises = read_noises(folder, rate)
    if talkers:
        noises["mixed babble" if "babble" in noises else "babble"] = read_babble(talkers, rate, seed)
    return noises


def white(rate: int, seed: int = 0) -> Samples:
    """Two minutes of white Gaussian noise."""
    return np.random.default_rng(seed).standard_normal(_LENGTH_S * rate, np.float32)
