"""Fits the `vts` model by expectation maximisation."""

from pathlib import Path

import numpy as np

from streamfront.lab.corpus.pieces import Progress, pieces
from streamfront.lab.training.shared.speech_prior import CleanSpeech, EnhancerInputs
from streamfront.models import Model


def fit(
    files: list[Path], preset: str, rate: int, components: int, seed: int, credit: str, progress: Progress
) -> Model:
    """Fit the clean-speech mixture to the energies that the config's `vts` stage reads."""
    inputs = EnhancerInputs(preset, "vts", rate)
    speech = CleanSpeech(np.random.default_rng(seed))
    for samples in pieces(files, rate, progress):
        energies, _, level = inputs.logs(samples)
        speech.add(energies, level)
    return inputs.model(vars(speech.fit(components, progress)), credit)
