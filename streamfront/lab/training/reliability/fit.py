"""Learn the mapping from harmonicity to P(SNR > T) (Berthommier and Glotin 1999, section 2.3)."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import AudioError, ConfigError, needs_extra
from streamfront.lab.corpus.pieces import Progress, pieces
from streamfront.lab.corpus.subbands import LEVELS, Meter, mixtures
from streamfront.models import Model
from streamfront.presets import load_config
from streamfront.stages.reliability.harmonicity import Harmonicity
from streamfront.stages.reliability.mapping import HIGHEST_DB, KIND, LOWEST_DB

with needs_extra("train"):
    from scipy.optimize import isotonic_regression

_STEPS = 41
_LEAST_FRAMES = 50  # in each class of each subband


def fit(files: list[Path], preset: str, rate: int, seed: int, credit: str, progress: Progress) -> Model:
    """Count frames of clean speech in added white noise by SNR and harmonicity. Only the counts are kept."""
    harmonicity = next((stage for stage in load_config(preset).stages if isinstance(stage, Harmonicity)), None)
    if harmonicity is None:
        raise ConfigError(f"{preset} has no harmonicity stage; the model for `multistream` serves every preset")
    meter, rng = Meter(harmonicity, rate), np.random.default_rng(seed)
    counts = np.zeros((meter.signal.width, LEVELS, _STEPS))
    edges = np.linspace(LOWEST_DB, HIGHEST_DB, LEVELS + 1), (np.arange(_STEPS + 1) - 0.5) / (_STEPS - 1)
    for speech in pieces(files, rate, progress):
        for mixture, loud, snr_db in mixtures(meter, speech, rng.standard_normal(len(speech), np.float32), rng):
            index = meter.harmonicity(mixture)[loud]
            for band, histogram in enumerate(counts):
                histogram += np.histogram2d(snr_db[:, band], index[:, band], edges)[0]
    rarest = int(counts.sum(axis=2).min())
    if rarest < _LEAST_FRAMES:
        raise AudioError(
            f"too little speech: the rarest SNR level has {rarest} frames and needs {_LEAST_FRAMES}; "
            "give at least a minute, with sound in every subband"
        )
    above = np.array([_cumulative(histogram) for histogram in counts], np.float32)
    return Model(KIND, {"above": above}, meter.signal.analysis, credit)


def _cumulative(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """P(SNR > each class's edge | harmonicity), with every class equally likely beforehand.

    Each curve is made to rise with harmonicity, which also steadies it where frames are few.
    """
    shares = counts / counts.sum(axis=1, keepdims=True)
    (seen,) = shares.sum(axis=0).nonzero()
    weights = shares.sum(axis=0)[seen]
    tails = np.cumsum(shares[::-1, seen], axis=0)[::-1] / weights
    curves = [np.interp(np.arange(_STEPS), seen, isotonic_regression(tail, weights=weights).x) for tail in tails]
    return np.clip([*curves, np.zeros(_STEPS)], 0, 1)
