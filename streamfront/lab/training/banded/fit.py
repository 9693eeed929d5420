"""The banded network's training loop, which can stop and go on."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from streamfront.lab.training.banded.lessons import STREAMS, Course, Lesson, batches
from streamfront.lab.training.banded.loss import loss
from streamfront.lab.training.banded.network import Network, filtered
from streamfront.lab.training.run import Run, Schedule
from streamfront.models import Model
from streamfront.stages.networks.band_split import BandSplitShape

CHECKPOINT_STEPS = 500

_GROUPS = 8
_SCHEDULE = Schedule(1.5e-3, rising_steps=30, falling_share=0.8, last_share=0.003, every=3)
_TRIALS = 40


class Recipe(NamedTuple):
    kind: str
    shape: BandSplitShape
    courses: Callable[[np.random.Generator], tuple[Course, Course]]
    """Reads the recordings, and gives the course to learn from and the one that is held out."""


def begin(shape: BandSplitShape, seed: int) -> Run[Network]:
    torch.manual_seed(seed)
    return Run(Network(shape), _SCHEDULE, lambda rows: rows // 4 if rows > 300 else rows)


def train(recipe: Recipe, checkpoint: Path, steps: int, seed: int, credit: str, report: Callable[[str], None]) -> Model:
    """Train on one core until `steps` are done, going on from `checkpoint` if it exists, and keeping it up to date."""
    torch.set_num_threads(1)
    run = begin(recipe.shape, seed)
    if checkpoint.exists():
        run.load(checkpoint)
        report(f"Going on from step {run.step}")
    if run.step < steps:
        report("Reading the recordings")
        _fit(run, recipe, checkpoint, steps, np.random.default_rng([seed, run.step]), report)
    return Model(recipe.kind, run.network.arrays(), {}, f"{credit} {run.step} steps from seed {seed}.".strip())


def _fit(
    run: Run[Network],
    recipe: Recipe,
    checkpoint: Path,
    steps: int,
    rng: np.random.Generator,
    report: Callable[[str], None],
) -> None:
    learned, held_out = recipe.courses(rng)
    lessons, trials = batches(learned, _GROUPS, rng), batches(held_out, 1, np.random.default_rng(0))
    trial_lessons = [*itertools.islice(trials, min(steps, _TRIALS))]
    torch.set_flush_denormal(True)
    try:
        for error in itertools.islice(_losses(run.network, lessons, _GROUPS), steps - run.step):
            run.learn(error, steps)
            if run.step % CHECKPOINT_STEPS == 0 or run.step == steps:
                run.save(checkpoint)
                with torch.no_grad():
                    mean = np.mean([error.item() for error in _losses(run.network, iter(trial_lessons), 1)])
                report(f"step {run.step} of {steps}: held-out loss {mean:.4f}")
    finally:
        torch.set_flush_denormal(False)


def _losses(network: Network, lessons: Iterator[Lesson], groups: int) -> Iterator[Tensor]:
    """Each batch's loss. Every stream keeps its state. bfloat16 doubles the speed, where the processor has it."""
    states, halves = deque(network.blank(STREAMS) for _ in range(groups)), torch.cpu._is_avx512_bf16_supported()
    for fresh, cues, mixture, speech in lessons:
        with torch.autocast("cpu", torch.bfloat16, enabled=halves):
            taps, state = network(
                cues if halves else cues.float(), [part * ~fresh[:, None] for part in states.popleft()]
            )
        states.append(state)
        yield loss(filtered(mixture, taps), torch.complex(*speech.unbind(2)))
