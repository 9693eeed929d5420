"""Gathers the `cmvn` model: for each preset, rows of means, of variances, and of 1 where a mean fits any level."""

from pathlib import Path

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.extraction import gather_statistics
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.models import Model

_OPENING_S = 4
_PROBES, _PROBE_GAIN, _LEAST_SHIFT = 8, np.float32(4), 0.1  # a mean that moves by this many deviations follows level


def fit(
    folders: list[Path], presets: list[str], rate: int, recordings: int, seed: int, credit: str, progress: Progress
) -> Model:
    rng, rates, arrays = np.random.default_rng(seed), {"sample_rate": rate, "analysis_rate": rate}, {}
    listed = [audio_files(folder) for folder in folders]
    paths = [files[at] for files in listed for at in rng.permutation(len(files))[:recordings]]
    openings = [read_mono(path, rate)[: _OPENING_S * rate] for path in paths]
    for name in tracked(progress, "gathering", presets):
        whole = gather_statistics(openings, name, **rates)
        quiet, loud = (
            gather_statistics((x * gain for x in openings[:_PROBES]), name, **rates) for gain in (1, _PROBE_GAIN)
        )
        fits_any_level = np.abs(np.subtract(loud.mean, quiet.mean)) < _LEAST_SHIFT * np.sqrt(whole.variance)
        arrays[name] = np.array([whole.mean, whole.variance, fits_any_level], np.float32)
    return Model("cmvn", arrays, {"analysis_rate": rate}, credit)
