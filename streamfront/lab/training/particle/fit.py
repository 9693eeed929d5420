"""Fits the `particle` model by expectation maximisation."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import AudioError
from streamfront.lab.corpus.mixing import active_power, at_snr
from streamfront.lab.corpus.pieces import Progress, Reservoir, pieces, tracked
from streamfront.lab.training.shared.speech_prior import FRAMES, CleanSpeech, EnhancerInputs, sounding
from streamfront.models import Model
from streamfront.stages.enhance.error_mixture import BLOCK, ErrorMixture, blocks_of

_SNR_DB = (0, 20)
_SILENCE = np.log(1e-3)  # frames this far under the speech level are left out of the steps
_LEAST_STEPS = 100
_ITERATIONS = 40
_ADDED_VARIANCE = 1e-3


def fit(
    files: list[Path], preset: str, rate: int, components: int, seed: int, credit: str, progress: Progress
) -> Model:
    """Fit the initial mixture, the floor and the error mixtures, for single bands and for blocks.

    Measurement errors come from adding white noise. They are taken against the config's own
    noise estimate, because that is all that the filter will know.
    """
    inputs, rng = EnhancerInputs(preset, "particle", rate), np.random.default_rng(seed)
    speech = CleanSpeech(rng)
    steps, measurements, minima = (Reservoir(FRAMES, rng) for _ in range(3))
    for samples in pieces(files, rate, progress):
        clean, _, level = inputs.logs(samples)
        relative = speech.add(clean, level)
        if not len(relative):
            continue
        minima.add(relative.min(axis=0, keepdims=True))
        spoken = np.logaddexp.reduce(relative, axis=1) > _SILENCE
        steps.add(np.diff(relative, axis=0)[spoken[1:]])
        white = rng.standard_normal(len(samples), np.float32)
        noisy, noise, _ = inputs.logs(samples + at_snr(white, active_power(samples, rate), rng.uniform(*_SNR_DB)))
        measurements.add((noisy - np.logaddexp(clean, noise))[sounding(clean)])
    arrays = dict(vars(speech.fit(components, progress)), floor=minima.rows.mean(axis=0))
    if steps.seen < _LEAST_STEPS:
        raise AudioError(f"the audio has {steps.seen} frames of speech, and training needs {_LEAST_STEPS}")
    for name, errors in tracked(progress, "fitting errors", [("step", steps), ("measurement", measurements)]):
        for size in 1, BLOCK:
            arrays |= fit_errors(errors.rows, size).arrays(name, size)
    return inputs.model(arrays, credit)


def fit_errors(errors: NDArray[np.float32], size: int) -> ErrorMixture:
    """Fit two Gaussians to each block by expectation maximisation. scikit-learn cannot hold their means at zero."""
    bands = errors.shape[1]
    blocks = blocks_of(bands, size)
    shares, covariances = np.empty(len(blocks)), np.zeros((2, bands, bands))
    for number, block in enumerate(blocks):
        values = np.ascontiguousarray(errors[:, block].T, np.float64)
        lengths = np.square(values).sum(axis=0)
        wide = np.where(lengths > np.quantile(lengths, 0.7), 0.99, 0.01)
        for _ in range(_ITERATIONS):
            log_densities = []
            for covariance, posterior in zip(covariances[:, block, block], (1 - wide, wide), strict=True):
                covariance[:] = (values * posterior) @ values.T / posterior.sum() + _ADDED_VARIANCE * np.eye(
                    len(values)
                )
                misfit = (np.linalg.inv(covariance) @ values * values).sum(axis=0) + np.linalg.slogdet(covariance)[1]
                log_densities.append(np.log(posterior.mean()) - misfit / 2)
            wide = np.clip(0.5 + 0.5 * np.tanh((log_densities[1] - log_densities[0]) / 2), 1e-5, 1 - 1e-5)
        shares[number] = wide.mean()
    return ErrorMixture(shares, covariances)
