"""The parts that synthetic sounds are made of."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import log_uniform, peaking_at
from streamfront.lab.corpus.mixing import Samples

LENGTH = 10 * RATE
"""How long every sound is."""

_TABLE = 2048


def add(samples: Samples, at: int, piece: Samples) -> None:
    samples[at : at + len(piece)] += piece[: len(samples) - at]


def wander(rng: Generator, length: int, per_second: float) -> Samples:
    """A line through random points, of about unit size."""
    points = rng.standard_normal(round(length / RATE * per_second) + 2)
    return np.interp(np.linspace(0, len(points) - 1, length), np.arange(len(points)), points).astype(np.float32)


def timbre(rng: Generator, highest_hz: float) -> Samples:
    """One period of a wave with random harmonics, at unit power."""
    order = np.arange(1, max(min(round(7000 / highest_hz), round(log_uniform(rng, 2, 80))), 1) + 1)
    partials = order ** -rng.uniform(0.3, 2.2) * np.exp(rng.normal(0, 0.8, len(order)) + 7j * rng.random(len(order)))
    wave = np.fft.irfft(np.r_[0, partials], _TABLE)
    return np.asarray(wave / wave.std(), np.float32)


def played(wave: Samples, hz: Samples) -> Samples:
    return wave[(np.cumsum(hz, dtype=np.float64) * (_TABLE / RATE)).astype(np.int64) & (_TABLE - 1)]


def resonated(samples: Samples, hz: float, width_hz: float) -> Samples:
    radius = np.exp(-np.pi * width_hz / RATE)
    rung = signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * hz / RATE), radius**2], samples)
    return peaking_at(rung.astype(np.float32), 1)
