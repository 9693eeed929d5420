"""The batches and settings with which the detector and the mask network are trained."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.training.loop import Task, report
from streamfront.lab.training.run import Schedule
from streamfront.lab.training.shared.band_energy.examples import FEATURE_STATE
from streamfront.lab.training.shared.band_energy.scenes import Array, Scene, SceneDistribution, SceneMixer
from streamfront.lab.training.shared.streams import Batch, Batching, Example
from streamfront.stages.networks.filterbank import CORNERS_HZ

SCHEDULE = Schedule(3e-3, warmup_steps=40, decay_share=0.85, final_share=0.005)

_SHORTEST_FRAMES = 640


def scene_batches(
    corpora: tuple[Corpus, Corpus],
    scenes: SceneDistribution,
    make_example: Callable[[Scene, Array], tuple[Array, ...]],
    frames: int,
    clips: int,
    rng: Generator,
) -> tuple[Iterator[Batch], Iterator[Batch]]:
    """Training and held-out batches of 48 streams by `frames` of 10 ms, mixed from a pool of this many speech clips.

    `make_example` gives a scene's input features and its targets for every second frame, and advances the features'
    state.
    """

    def batches(corpus: Corpus, size: int, groups: int, rng: Generator) -> Iterator[Batch]:
        mixer = SceneMixer(corpus, scenes, size, rng)

        def examples(rng: Generator) -> Iterator[Example]:
            state, level_db = np.zeros(FEATURE_STATE, np.float32), rng.uniform(*scenes.levels_db)
            while True:
                length = frames * int(rng.integers(_SHORTEST_FRAMES // frames, scenes.longest_frames // frames))
                yield tuple(map(torch.from_numpy, make_example(mixer.scene(length, level_db, rng), state)))
                if rng.random() < 0.15:
                    level_db = rng.uniform(*scenes.levels_db)

        return Batching(48, frames // 2, continuation=[0.2, 0.2, 0.2, 0.95]).batches(examples, groups, rng)

    report(f"Making {clips} clips of speech, and sounds to mix them with")
    return batches(corpora[0], clips, 12, rng), batches(corpora[1], min(clips, 150), 1, np.random.default_rng(0))


def band_energy_task(*definition: Any, steps: int) -> Task:
    """A `Task` that reports at each tenth of `steps`, and removes its checkpoint when it is done."""
    return replace(
        Task(*definition),
        held_out_batches=150,
        checkpoint_every=Fraction(steps, 10),
        keep_checkpoint=False,
        analysis={"voice_bands.corners_hz": CORNERS_HZ.tolist()},
    )
