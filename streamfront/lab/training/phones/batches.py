"""Batches for the phone network. A scene costs more than learning from it does, so each is used in several guises."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from streamfront.lab.corpus.aligner import UNKNOWN
from streamfront.lab.corpus.effects import log_uniform
from streamfront.lab.training.phones.scenes import FRAMES, Scene, Scenes
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Row, Table
from streamfront.stages.networks.filterbank import BANDS, CORNERS_HZ, NARROW_BANDS
from streamfront.stages.phones.dictionary import SILENCE
from streamfront.stages.phones.network import AHEAD, LABELS, STACKED, compute_phone_features

_EXCERPTS, _STEPS = 48, 160
_NEW_SCENES, _FIRST_SCENES, _KEPT_SCENES = 3, 40, 6000
_CENTRES_HZ = CORNERS_HZ[1:-1]

Excerpt = tuple[NDArray[np.generic], ...]
"""One row of each field of a `Batch`."""


class Batch(NamedTuple):
    features: Tensor
    phones: Tensor
    """Each step's phone."""
    in_reach: Tensor
    """For each step and phone, whether it is spoken within a step of that one."""
    spoken: list[Tensor]
    """Each excerpt's phones in order, without silences."""

    @classmethod
    def of(cls, excerpts: Sequence[Excerpt]) -> Batch:
        features, phones, in_reach, spoken = ([*map(torch.from_numpy, part)] for part in zip(*excerpts, strict=True))
        return cls(torch.stack(features), torch.stack(phones), torch.stack(in_reach), spoken)


def batches(scenes: Scenes, rng: Generator, masked: bool) -> Iterator[Batch]:
    """Endless batches. `masked` hides some bands and frames, as SpecAugment does (Park and others 2019)."""
    kept = deque((scenes.draw() for _ in range(_FIRST_SCENES)), _KEPT_SCENES)
    while True:
        kept.extend(scenes.draw() for _ in range(_NEW_SCENES))
        yield Batch.of([_excerpt(kept[i], rng, masked) for i in rng.integers(len(kept), size=_EXCERPTS)])


def _excerpt(scene: Scene, rng: Generator, masked: bool) -> Excerpt:
    """A part of a scene at another pace, from another vocal tract and through another microphone."""
    frames = STACKED * _STEPS
    pace = np.interp(np.arange(frames), np.linspace(0, frames, 30), np.exp(rng.normal(0, 0.15, 30)))
    places = np.cumsum(pace * (log_uniform(rng, 0.55, 0.9) if rng.random() < 0.3 else log_uniform(rng, 0.85, 1.2)))
    places += rng.uniform(0, FRAMES - 2 - places[-1])
    before, share = places.astype(np.int64), (places % 1).astype(np.float32)[:, None]
    energy = (scene.energy[before] * (1 - share) + scene.energy[before + 1] * share) @ _channel(rng)
    features, peak = np.empty_like(energy), np.zeros(1, np.float32)
    if rng.random() < 0.3:  # something louder came just before
        peak[0] = np.log(energy.sum(axis=1).max() * 1e12 + 1) + rng.uniform(-2, 3)
    compute_features()(energy, peak, features)
    if masked:
        for _ in range(2):
            low, start = rng.integers(BANDS), rng.integers(frames)
            features[:, low : low + rng.integers(9)] = features.mean()
            features[start : start + rng.integers(8)] = features.mean()
    nearest = np.rint(places).astype(np.int64)
    return labelled(features, scene.phones[nearest], scene.serial[nearest])


def labelled(features: Table, phones: NDArray[np.int64], serial: NDArray[np.int64]) -> Excerpt:
    """Frames of 10 ms, stacked into steps, with their targets. The last `AHEAD` steps get none."""
    phones, serial = phones[: -STACKED * AHEAD], serial[: -STACKED * AHEAD]
    spoken = phones[np.diff(serial, prepend=-1) != 0]
    present = np.zeros((len(phones) // STACKED, LABELS + 1), np.bool_)
    present[np.arange(len(phones)) // STACKED, phones] = True
    in_reach = ndimage.maximum_filter1d(present[:, :LABELS], 3, axis=0)
    in_reach[:, SILENCE] = True
    stacked = features.reshape(len(features) // STACKED, -1)
    return stacked, phones[1::STACKED], in_reach, spoken[(spoken != SILENCE) & (spoken != UNKNOWN)]


def _channel(rng: Generator) -> Table:
    """A matrix that warps the bands' frequencies, colours them, and may cut them off as a telephone does."""
    warp = np.exp(np.clip(rng.normal(0, 0.08) + rng.normal(0, 0.03) * np.linspace(-1, 1, BANDS), -0.22, 0.2))
    sources = np.interp(_CENTRES_HZ * warp, _CENTRES_HZ, np.arange(BANDS))
    gains = 10 ** np.interp(np.arange(BANDS), np.linspace(0, BANDS, 8), rng.normal(0, rng.uniform(0, 0.7), 8))
    if (kind := rng.random()) < 0.1:
        gains[NARROW_BANDS:] = 0
    elif kind < 0.25:
        gains /= 1 + (_CENTRES_HZ / (rng.uniform(3200, 3800) if kind < 0.2 else rng.uniform(4000, 7500))) ** 80
    if 0.05 < kind < 0.18 or kind > 0.85:
        gains /= 1 + (rng.uniform(100, 400) / _CENTRES_HZ) ** rng.uniform(4, 10)
    return np.asarray(np.maximum(1 - np.abs(np.arange(BANDS)[:, None] - sources), 0) * gains, np.float32)


@entry_point
def compute_features(energy: Table, peak: Row, features: Table) -> None:
    for frame in range(len(energy)):
        compute_phone_features(energy[frame], peak, features[frame])
