"""The training loop."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from streamfront.models import Model
from streamfront.training.vad import corpus
from streamfront.training.vad.corpus import Corpus
from streamfront.training.vad.network import Network
from streamfront.training.vad.scenes import SCORED_EVERY, Stock, lessons
from streamfront.training.vad.soap import Soap
from streamfront.voice.analysis import CORNERS_HZ
from streamfront.voice.network import UNITS

_GROUPS, _STREAMS, _FRAMES = 12, 48, 80
_FIRST_RATE, _SECOND_RATE, _DECAY = 4e-3, 1.2e-3, 0.05
_MASK_WEIGHT, _TURN_WEIGHT = 14, 0.5
_REPORTS = 8

Arrays = dict[str, NDArray[Any]]
Batch = tuple[Tensor, ...]


def train(data: Path, steps: int, seed: int, credit: str, report: Callable[[str], None]) -> Model:
    """Train on one core, in two rounds. On one machine, the same arguments give the same model.

    The first round has one voice at a time, with brief overlaps. The second, shorter and gentler, adds crosstalk.
    """
    recordings = corpus.read(data)
    arrays = train_round(None, recordings, steps, seed, report)
    arrays = train_round(arrays, recordings, max(steps * 2 // 5, 1), seed + 1, report)
    analysis = {"voice-bands.corners_hz": CORNERS_HZ.tolist()}
    return Model("vad", arrays, analysis, f"{credit} Model-labelled; {steps} steps from seed {seed}.".strip())


def train_round(
    earlier: Arrays | None, recordings: tuple[Corpus, Corpus], steps: int, seed: int, report: Callable[[str], None]
) -> Arrays:
    rng, second = np.random.default_rng(seed), earlier is not None
    size = min(steps // (3 if second else 4) + 8, 4000)
    report(f"Round {1 + second} of 2: making {size} talks and as many sounds")
    stock = Stock(recordings[0], size, rng, crosstalk=second)
    trial = Stock(recordings[1], min(size, 150), np.random.default_rng(0), crosstalk=second)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(int(rng.integers(1 << 32)))
    network, top_rate = Network(), _SECOND_RATE if second else _FIRST_RATE
    if earlier is not None:
        network.adopt(earlier)
    soaps = [Soap(p, UNITS if len(p) % UNITS == 0 else len(p)) for p in network.parameters() if p.ndim == 2]
    biases = torch.optim.Adam([p for p in network.parameters() if p.ndim == 1], betas=(0.9, 0.99))
    trials = list(itertools.islice(_batches(trial, 1, np.random.default_rng(0)), min(steps, 100)))
    losses = _losses(network, _batches(stock, _GROUPS, rng), _GROUPS)
    for step, (loss, *_) in enumerate(itertools.islice(losses, steps), 1):
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        biases.param_groups[0]["lr"] = rate = top_rate * min(step / 40, 1, (1 - step / steps) / 0.7 + 0.01)
        biases.step()
        for soap in soaps:
            soap.step(rate, _DECAY)
        if step * _REPORTS % steps < _REPORTS:
            report(f"step {step} of {steps}: {_score(network, trials)}")
    torch.set_flush_denormal(False)
    return network.arrays()


def _batches(stock: Stock, groups: int, rng: np.random.Generator) -> Iterator[Batch]:
    """Groups of streams take turns, so that one batch is unlike the last."""
    streams = [[lessons(stock, _FRAMES, child) for child in rng.spawn(_STREAMS)] for _ in range(groups)]
    for group in itertools.cycle(streams):
        fresh, *arrays = zip(*(vars(next(stream)).values() for stream in group), strict=True)
        yield torch.tensor(fresh), *(torch.from_numpy(np.stack(array, axis=1)) for array in arrays)


def _losses(network: Network, batches: Iterator[Batch], groups: int) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """For each batch the loss, the mask's error, and the logits of speech. Every stream keeps its state."""
    states = deque(network.blank(_STREAMS) for _ in range(groups))
    for fresh, cues, root_share, weight, activity in batches:
        estimate, logits, state = network(
            cues, tuple(part * ~fresh[:, None] for part in states.popleft()), SCORED_EVERY
        )
        states.append(state)
        mask_error = ((estimate - root_share).square() * weight).mean()
        speech, turn = binary_cross_entropy_with_logits(logits, activity, reduction="none").mean(dim=(0, 1))
        yield speech + _TURN_WEIGHT * turn + _MASK_WEIGHT * mask_error, mask_error, logits[:, :, 0]


@torch.no_grad()
def _score(network: Network, trials: list[Batch]) -> str:
    loss, mask_error, logits = map(torch.stack, zip(*_losses(network, iter(trials), 1), strict=True))
    auc = roc_auc_score(torch.stack([batch[-1][:, :, 0] for batch in trials]).ravel(), logits.ravel())
    return f"held-out loss {loss.mean():.4f}, mask error {mask_error.mean():.5f}, AUC {auc:.4f}"
