"""Scenes as the suppressor meets them: after the real delay tracker and filter have done what they can."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from streamfront.audio.decoding.files import read_mono
from streamfront.core.config import Config
from streamfront.lab.corpus import recordings
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import pick
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.training.banded.lessons import HOP, Course, Stretch, planar, spectra, stretches
from streamfront.lab.training.echo.scenes import Scene, Stock
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Cube, Row, Table
from streamfront.pipeline import Pipeline
from streamfront.stages.echo.adaptive_filter import EchoFilter
from streamfront.stages.echo.blocks import Blocks, EchoBlocks
from streamfront.stages.echo.delay_estimator import EchoDelay
from streamfront.stages.echo.suppressor_features import PRODUCTS, TRACKED, TRAILS, compute_suppressor_features
from streamfront.stages.networks.stft_features import FRAME_FEATURES

_FILTER = Config(
    hop_ms=20,
    window_ms=20,
    stages=(EchoBlocks(), EchoDelay(), EchoFilter()),
    outputs=("echo.filtered", "echo_delay_ms"),
)
_BLOCKS = Blocks(_FILTER.grid(RATE))
_GAIN = 0.01  # keeps the loudest scene clip full scale
_REUSED, _KEPT = 0.6, 600  # a scene costs about as much to make as to learn from, so each serves a few times


def courses(data: Path, replies: Sequence[Path]) -> tuple[Course, Course]:
    """To learn from, and held out. The held-out rooms are kept for evaluation, so both use the others."""
    rooms, synthetic = read_rooms(data, held_out=False), [read_mono(path, RATE) for path in replies]
    learned, held_out = recordings.read_broadly(data)
    return Streams(Stock(learned, rooms, synthetic)), Streams(Stock(held_out, rooms, []))


class Streams:
    def __init__(self, stock: Stock) -> None:
        self._stock, self._made = stock, deque[tuple[Tensor, ...]](maxlen=_KEPT)

    def __call__(self, rng: Generator) -> Iterator[Stretch]:
        """Scene after scene, for ever. Often one runs on into the next, so the state must stay sound."""
        fresh, stays = True, rng.choice([0.2, 0.2, 0.9])
        while True:
            if len(self._made) < _KEPT // 3 or rng.random() > _REUSED:
                self._made.append(scene := filtered_scene(self._stock.scene(int(rng.uniform(8, 18) * RATE), rng)))
            else:
                scene = pick(rng, self._made)
            yield from stretches(fresh, *scene)
            fresh = bool(rng.random() > stays)


def filtered_scene(scene: Scene) -> tuple[Tensor, ...]:
    """The cues, what the filter left, and what should stay of that, for the blocks in which there seemed to be echo."""
    microphone = (scene.speech + scene.noise + scene.echo) * np.float32(_GAIN)
    frames = Pipeline(_FILTER, channels=2, reference_channel=1).push(np.c_[microphone.clip(-1, 1), scene.reference])
    reports, found = frames["echo.filtered"], frames["echo_delay_ms"] > 0
    found[0] |= not found.any()

    def while_found(samples: Samples) -> Tensor:
        return planar(spectra(np.pad(samples, (HOP, 0)))[: len(found)][found]) / (2 * HOP)

    heard, left = (while_found(reports[:, at : at + HOP].ravel()) for at in (0, _BLOCKS.room))
    cues = cues_of(heard, left, reports[found, 2 * _BLOCKS.room :])
    left /= _GAIN
    speech, noise = (while_found(np.pad(part, (_BLOCKS.held_back, 0))) for part in (scene.speech, scene.noise))
    # Noise is the cleaner's business, and stays, except where echo covers it.
    of_noise, of_echo = (part.square().sum(1, keepdim=True) for part in (noise, left - speech - noise))
    wanted = speech + noise * (of_noise / (of_noise + of_echo + 1e-20))
    return cues.bfloat16(), 2 * left, 2 * wanted  # which gives the speech about unit power


def cues_of(heard: Tensor, left: Tensor, powers: Samples) -> Tensor:
    """It also changes `left`, as the stage does."""
    cues = np.empty((len(heard), FRAME_FEATURES), np.float32)
    tracked, trails, products = (np.zeros(shape, np.float32) for shape in (TRACKED, TRAILS, PRODUCTS))
    _describe_all()(heard.numpy(), left.numpy(), np.ascontiguousarray(powers), tracked, trails, products, cues)
    return torch.from_numpy(cues)


@entry_point
def _describe_all(
    heard: Cube, left: Cube, powers: Table, tracked: Row, trails: Table, products: Table, cues: Table
) -> None:
    for frame in range(len(heard)):
        compute_suppressor_features(heard[frame], left[frame], powers[frame], tracked, trails, products, cues[frame])
