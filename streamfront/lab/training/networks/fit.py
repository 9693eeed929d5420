"""The training loop, which can stop and go on."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from streamfront.lab.training.networks.lessons import Lesson, lessons
from streamfront.lab.training.networks.network import Network
from streamfront.lab.training.networks.recipes import RECIPES, Recipe
from streamfront.lab.training.networks.scenes import Stock
from streamfront.lab.training.run import Run
from streamfront.models import Model
from streamfront.stages.networks.filterbank import CORNERS_HZ

_GROUPS, _STREAMS = 12, 48
_REPORTS = 10

Batch = tuple[Tensor, Lesson[Tensor]]
"""Which streams begin here, and their lessons."""


def train(
    kind: str, data: Path, checkpoint: Path, steps: int, seed: int, credit: str, report: Callable[[str], None]
) -> Model:
    """Train the `vad` or the `mask` network on one core, going on from `checkpoint` if it exists.

    On one machine, the same arguments give the same model, unless the run was interrupted.
    """
    recipe = RECIPES[kind]
    (learned, held_out), rng = recipe.read(data), np.random.default_rng(seed)
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network, size = recipe.network(), min(round(steps * recipe.talks_a_step) + 8, recipe.most_talks)
    run = Run(network, recipe.schedule, network.block)
    if checkpoint.exists():
        run.load(checkpoint)
        report(f"Going on from step {run.step}")
    report(f"Making {size} talks, and sounds to mix them with")
    batches = _batches(Stock(learned, recipe.world, size, rng), recipe, network, _GROUPS, rng)
    fixed = np.random.default_rng(0)
    trials = _batches(Stock(held_out, recipe.world, min(size, 150), fixed), recipe, network, 1, fixed)
    _fit(run, batches, [*itertools.islice(trials, min(steps, 150))], steps, checkpoint, report)
    checkpoint.unlink(missing_ok=True)
    analysis = {"voice_bands.corners_hz": CORNERS_HZ.tolist()}
    return Model(kind, network.arrays(), analysis, f"{credit} Model-labelled; {steps} steps from seed {seed}.".strip())


def _fit(
    run: Run[Network],
    batches: Iterator[Batch],
    trials: list[Batch],
    steps: int,
    checkpoint: Path,
    report: Callable[[str], None],
) -> None:
    torch.set_flush_denormal(True)
    try:
        for loss, _ in itertools.islice(_losses(run.network, batches, _GROUPS), max(steps - run.step, 0)):
            run.learn(loss, steps)
            if run.step * _REPORTS % steps < _REPORTS:
                run.save(checkpoint)
                with torch.no_grad():
                    held_out = np.mean([main.item() for _, main in _losses(run.network, iter(trials), 1)])
                report(f"step {run.step} of {steps}: held-out loss {held_out:.4f}")
    finally:
        torch.set_flush_denormal(False)


def _batches(stock: Stock, recipe: Recipe, network: Network, groups: int, rng: np.random.Generator) -> Iterator[Batch]:
    """Groups of streams take turns, so that one batch is unlike the last."""
    streams = [
        [lessons(stock, recipe.frames, network.taught, child) for child in rng.spawn(_STREAMS)] for _ in range(groups)
    ]
    for group in itertools.cycle(streams):
        fresh, taught = zip(*map(next, group), strict=True)
        yield torch.tensor(fresh), Lesson(*(torch.from_numpy(np.stack(part, 1)) for part in zip(*taught, strict=True)))


def _losses(network: Network, batches: Iterator[Batch], groups: int) -> Iterator[tuple[Tensor, Tensor]]:
    """For each batch the whole loss, and the main task's. Every stream keeps its state."""
    states = deque(network.blank(_STREAMS) for _ in range(groups))
    for fresh, lesson in batches:
        loss, main, state = network.loss(lesson, [part.detach() * ~fresh[:, None] for part in states.popleft()])
        states.append(state)
        yield loss, main
