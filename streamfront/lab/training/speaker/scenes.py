"""Batches of pairs, mixed as band energies with noise and with other talkers, and heard through random microphones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, band_energies
from streamfront.lab.corpus.mixing import Samples, at_snr
from streamfront.lab.training.speaker.network import input_features
from streamfront.lab.training.speaker.pairs import FRAMES, Pairs
from streamfront.stages.networks.filterbank import BANDS, CORNERS_HZ, NARROW_BANDS

_PAIRS, _CROP = 96, 84
_CENTRES_HZ = CORNERS_HZ[1:-1]
_RIPPLES = np.cos(np.pi * np.arange(1, 9)[:, None] * np.linspace(0, 1, BANDS)) / np.arange(1, 9)[:, None] ** 0.7

Array = NDArray[np.float32]


class Batch(NamedTuple):
    """The first excerpt of each pair, and then the second of each."""

    features: Tensor
    nearness_db: Tensor


def noise_excerpts(noises: Sequence[Samples], count: int, rng: Generator) -> Array:
    """The band energies of excerpts at 0 dBFS. A quarter are white noise, which the equalisers will colour."""
    length, excerpts = FRAMES * HOP, []
    for _ in range(count):
        noise = effects.pick(rng, noises) if noises and rng.random() < 0.75 else effects.white(rng, length)
        start = rng.integers(max(len(noise) - length, 0) + 1)
        excerpts.append(band_energies(at_snr(np.resize(noise[start : start + length], length), 1e-4, 0)) * 1e4)
    return np.stack(excerpts)


def batches(pairs: Pairs, noises: Array, rng: Generator) -> Iterator[Batch]:
    """Endless batches. The excerpts of a pair share part of their equaliser, as a person keeps their microphone."""
    speech, size = pairs.log_energy.reshape(-1, FRAMES, BANDS), min(_PAIRS, len(pairs.log_energy))
    count = 2 * size
    while True:
        chosen = 2 * rng.choice(len(pairs.log_energy), size, replace=False)
        rows = np.r_[chosen, chosen + 1]
        energy = _crops(speech, rows, rng).exp_() * _gains(_equalisers(count, 2.5, rng))

        overlapped = np.flatnonzero(rng.random(count) < 0.25)
        others = _crops(speech, rng.integers(len(speech), size=len(overlapped)), rng).exp_()
        energy[overlapped] += others * _gains(-rng.uniform(4, 20, (len(overlapped), 1)))

        snr_db = np.where(rng.random(count) < 0.4, rng.uniform(4, 20, count), rng.uniform(20, 55, count))
        noise = _crops(noises, rng.integers(len(noises), size=count), rng)
        energy += noise * _gains(_equalisers(count, 5, rng) - snr_db[:, None])

        shared = _equalisers(size, 2, rng) + _band_limits(size, 0.12, rng)
        shared[: size // 5 if rng.random() < 0.9 else size, NARROW_BANDS:] = -200
        energy *= _gains(np.tile(shared, (2, 1)) + _band_limits(count, 0.04, rng) - 26)
        yield Batch(input_features(energy), torch.from_numpy(pairs.nearness_db.ravel()[rows]))


def _crops(excerpts: NDArray[np.floating], rows: NDArray[np.int64], rng: Generator) -> Tensor:
    frames = rng.integers(FRAMES - _CROP + 1, size=(len(rows), 1)) + np.arange(_CROP)
    return torch.from_numpy(excerpts[rows[:, None], frames]).float()


def _gains(decibels: NDArray[np.float64]) -> Tensor:
    return torch.from_numpy(10 ** (decibels / 10)).float()[:, None]


def _equalisers(count: int, depth_db: float, rng: Generator) -> NDArray[np.float64]:
    """Smooth curves in dB. Their tilt stands for a voice that is raised, lowered or turned away."""
    return rng.normal(0, depth_db, (count, len(_RIPPLES))) @ _RIPPLES * rng.uniform(0.2, 1.4, (count, 1))


def _band_limits(count: int, share: float, rng: Generator) -> NDArray[np.float64]:
    """In dB, a high-pass filter for this share of the curves, and a low-pass filter for as many."""
    low, high = rng.uniform(100, 400, (count, 1)), rng.uniform(3000, 7500, (count, 1))
    slopes = (low / _CENTRES_HZ) ** 6, (_CENTRES_HZ / high) ** rng.choice([8, 40], (count, 1))
    return -10 * np.log10(1 + sum(slope * (rng.random((count, 1)) < share) for slope in slopes))
