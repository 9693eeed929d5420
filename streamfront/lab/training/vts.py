"""Training for the `vts` stage."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamfront.lab.corpus.pieces import Progress, pieces, quietly
from streamfront.lab.training.prior import CleanSpeech, EnhancerInputs
from streamfront.models import Model
from streamfront.presets import ConfigLike, load_config


def train_vts(
    files: Sequence[Path],
    config: ConfigLike = "vts",
    *,
    analysis_rate: int = 16_000,
    components: int = 128,
    seed: int = 0,
    credit: str = "",
    progress: Progress = quietly,
) -> Model:
    """Fit the clean-speech mixture to the energies that the config's `vts` stage reads."""
    inputs = EnhancerInputs(load_config(config), "vts", analysis_rate)
    speech = CleanSpeech(np.random.default_rng(seed))
    for samples in pieces(files, analysis_rate, progress):
        energies, _, level = inputs.logs(samples)
        speech.add(energies, level)
    return inputs.model(vars(speech.fit(components, progress)), credit)
