"""Small simulated devices, at 16 kHz."""

import numpy as np
from scipy import signal

from streamfront import clean
from streamfront.stages import Denoise, EchoSuppressor

RATE = 16_000


def response(seed=0, reverberation_s=0.15):
    """A direct sound of size 1, and reflections that are 10 dB weaker in all."""
    time = np.arange(round(reverberation_s * RATE)) / RATE
    tail = np.random.default_rng(seed).standard_normal(len(time)) * 1000 ** (-time / reverberation_s) * (time > 0.002)
    return np.r_[1, tail[1:] * 0.3 / np.linalg.norm(tail)]


def echo_of(played, delay_ms=120, gain=0.5, seed=0):
    """What a microphone hears of `played`, with its own faint hiss."""
    late = np.pad(played, (round(delay_ms * RATE / 1000), 0))[: len(played)]
    hiss = 5e-5 * np.random.default_rng(seed).standard_normal(len(played))
    return (gain * signal.fftconvolve(late, response(seed))[: len(played)] + hiss).astype(np.float32)


def removed_db(before, after):
    return 10 * np.log10(np.square(before, dtype=float).sum() / (np.square(after, dtype=float).sum() + 1e-20))


def seconds(start, end=None):
    return slice(round(start * RATE), end and round(end * RATE))


def cancelled(microphone, played, rate=RATE, grid=None, **settings):
    """The microphone after the canceller alone, with these settings of its suppressor."""
    config = {"stages": [EchoSuppressor(**settings), Denoise(max_attenuation_db=0)], "outputs": ["audio"]} | (
        grid or {}
    )
    return clean(microphone, config, sample_rate=rate, reference=played)
