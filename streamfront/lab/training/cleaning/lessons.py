"""Scenes as the cleaner's network meets them."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from streamfront.lab.corpus import recordings
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.training.banded.lessons import FRAMES, HOP, Course, Stretch, planar, stretches
from streamfront.lab.training.cleaning.scenes import Stock
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Cube, Row, Table
from streamfront.stages.networks.stft_features import (
    FRAME_FEATURES,
    PRODUCTS,
    TRACKED,
    FeatureTables,
    compute_stft_features,
    feature_tables,
)

_SCENE_FRAMES = 200, 480
_TABLES = tuple(map(np.ascontiguousarray, feature_tables(HOP, 2 * HOP)))


def courses(data: Path, rng: Generator) -> tuple[Course, Course]:
    """To learn from, and held out."""
    learned, held_out = recordings.read_broadly(data)
    return (
        functools.partial(_stream, Stock(learned, read_rooms(data, held_out=False), rng)),
        functools.partial(_stream, Stock(held_out, read_rooms(data, held_out=True), np.random.default_rng(0))),
    )


def cues_of(spectra: Tensor, tracked: Row) -> Tensor:
    cues = np.empty((len(spectra), FRAME_FEATURES), np.float32)
    _describe_all()(spectra.numpy(), _TABLES, tracked, np.empty(PRODUCTS, np.float32), cues)
    return torch.from_numpy(cues)


def _stream(stock: Stock, rng: Generator) -> Iterator[Stretch]:
    """Scene after scene, for ever. Often one runs on into the next, so the state must stay sound."""
    tracked, fresh, stays = np.zeros(TRACKED, np.float32), True, rng.choice([0.2, 0.2, 0.2, 0.9])
    while True:
        if fresh or rng.random() < 0.1:  # the gain may jump
            gain = 10 ** (rng.uniform(-50, -20) / 20)
        mixture, speech = map(planar, stock.scene(int(rng.integers(*_SCENE_FRAMES)) // FRAMES * FRAMES, rng))
        yield from stretches(fresh, cues_of(mixture * gain, tracked).bfloat16(), mixture, speech)
        if fresh := bool(rng.random() > stays):
            tracked[:] = 0


@entry_point
def _describe_all(spectra: Cube, tables: FeatureTables, tracked: Row, products: Table, cues: Table) -> None:
    for frame in range(len(spectra)):
        compute_stft_features(spectra[frame], spectra[max(frame - 1, 0)], tables, tracked, products, cues[frame])
