"""Configs and mixtures for the enhancers' tests."""

import numpy as np

from streamfront import extract, load_config
from streamfront.lab.corpus.mixing import active_power, at_snr
from tests.support.signals import white


def tuned(config, **settings):
    """A config with these settings on its enhancer."""
    config = load_config(config)
    return config.but(stages=[s.but(**settings) if "enhanced" in s.writes else s for s in config.stages])


def enhance(audio, config, **settings):
    return extract(
        audio, tuned(config, **settings), sample_rate=16_000, outputs=["bands", "noise", "level", "enhanced"]
    )


def in_white(speech, snr_db):
    return speech + at_snr(white(len(speech) / 16_000, seed=1), active_power(speech, 16_000), snr_db)


def logs(energies):
    return np.log(np.maximum(energies, 1e-12), dtype=np.float64)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
