"""Forced alignment: where each phone of a transcript lies in its recording.

Each phone is a hidden Markov model of three states. From a flat start, Viterbi training fits one Gaussian to each
state, and then a small network in their place (Bourlard and Morgan 1994).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import fft
from torch import nn

from streamfront.lab.corpus.activity import band_energies
from streamfront.lab.corpus.mixing import Samples
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import IntRow, Table
from streamfront.stages.phones.dictionary import PHONES, SILENCE, Pronunciation

UNKNOWN = len(PHONES)
"""The phone that stands for the whole of a word that the dictionary lacks."""

Words = Sequence[Sequence[Pronunciation]]
"""A transcript: each word's pronunciations."""
Scorer = Callable[[Table], Table]
"""From a recording's cepstra to each frame's log likelihood in each state."""

_STATES = 3 * len(PHONES)
_CEPSTRA, _CONTEXT = 16, np.array([-8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8])
_GAUSSIAN_PASSES, _NETWORK_PASSES, _GAUSSIAN_RECORDINGS = 10, 3, 700
_UNKNOWN_COST = 2.5  # a frame of an unknown word scores this much under the best state


class Alignment(NamedTuple):
    phones: NDArray[np.int64]
    """A row for each phone or silence: its number, its first frame, and its word's place in the transcript or -1."""
    misfit: float
    """How far the path's log likelihood lies under that of the best states, per frame. Wrong words raise it."""


class _Graph(NamedTuple):
    """A transcript's states, in an order in which arcs go forward."""

    states: IntRow
    words: IntRow
    origins: IntRow
    targets: IntRow


def cepstra(samples: Samples) -> Table:
    """Cepstra of each 10 ms, normalised over the recording."""
    energies = band_energies(np.pad(samples, (0, 1)))
    values = fft.dct(np.log(energies + 1e-6 * energies.mean() + 1e-20), norm="ortho")[:, :_CEPSTRA]
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-3), np.float32)


def train(recordings: Sequence[tuple[Table, Words]]) -> Scorer:
    """Learn the states from recordings' cepstra and their transcripts."""
    known = [(frames, _graph(words)) for frames, words in recordings if all(words)]
    few = sorted(known, key=lambda one: len(one[0]))[: 4 * _GAUSSIAN_RECORDINGS : 4]  # short ones start best
    scorer = _gaussians([(frames, _evenly(frames, graph)) for frames, graph in few])
    for _ in range(_GAUSSIAN_PASSES):
        scorer = _gaussians(_relabelled(scorer, few))
    torch.manual_seed(0)
    width = _CEPSTRA * len(_CONTEXT)
    network = nn.Sequential(nn.Linear(width, 256), nn.ReLU(), nn.Linear(256, 256), nn.ReLU(), nn.Linear(256, _STATES))
    for turn in range(_NETWORK_PASSES):
        scorer = _hybrid(network, _relabelled(scorer, known[turn::_NETWORK_PASSES] or known))
    return scorer


def align(scorer: Scorer, frames: Table, words: Words) -> Alignment | None:
    """The best alignment, or `None` if the recording is too short for its words."""
    graph, scores = _graph(words), scorer(frames)
    if (path := _best_path(scores, graph)) is None:
        return None
    starts = np.flatnonzero(np.diff(path // 3, prepend=-1))
    states = graph.states[path]
    known = np.flatnonzero(states < _STATES)
    misfit = float(np.mean(scores[known].max(axis=1) - scores[known, states[known]])) if len(known) else np.inf
    return Alignment(np.c_[states[starts] // 3, starts, graph.words[path[starts]]], misfit)


def _graph(words: Words) -> _Graph:
    """Silence, and then each word in any of its pronunciations, each followed by a silence that may be skipped."""
    states: list[int] = []
    owners: list[int] = []
    arcs: list[tuple[int, int]] = []

    def chain(phones: Sequence[int], word: int, after: list[int]) -> int:
        for state in (3 * phone + part for phone in phones for part in range(3)):
            arcs.extend((origin, len(states)) for origin in after)
            after = [len(states)]
            states.append(state)
            owners.append(word)
        return after[0]

    ends = [chain([SILENCE], -1, [])]
    for number, ways in enumerate(words):
        ends = [chain(way, number, ends) for way in [[*map(PHONES.index, way)] for way in ways] or [[UNKNOWN]]]
        silence = chain([SILENCE], -1, ends)
        ends.append(silence)
    origins, targets = np.array(arcs, np.int64).reshape(-1, 2).T.copy()
    return _Graph(np.array(states), np.array(owners), origins, targets)


def _best_path(scores: Table, graph: _Graph) -> IntRow | None:
    """Silence is added at both ends, where a recording may have none."""
    padded = np.full((len(scores) + 6, _STATES + 3), -1e4, np.float32)
    padded[:, :3] = 0
    padded[3:-3, :_STATES], padded[3:-3, _STATES:] = scores, scores.max(axis=1, keepdims=True) - _UNKNOWN_COST
    path, totals = np.empty(len(padded), np.int64), np.full((2, len(graph.states)), -np.inf, np.float32)
    came_from = np.empty((len(padded), len(graph.states)), np.float32)
    _viterbi()(padded, graph.states, graph.origins, graph.targets, totals, came_from, path)
    return path[3:-3] if path[0] == 0 and totals[(len(padded) - 1) % 2, -1] > -np.inf else None


@entry_point
def _viterbi(
    scores: Table, states: IntRow, origins: IntRow, targets: IntRow, totals: Table, came_from: Table, path: IntRow
) -> None:
    totals[0, 0] = 0
    for frame in range(1, len(scores)):
        before, now = totals[(frame - 1) % 2], totals[frame % 2]
        for node in range(len(states)):
            now[node], came_from[frame, node] = before[node], node
        for arc in range(len(origins)):
            if before[origins[arc]] > now[targets[arc]]:
                now[targets[arc]], came_from[frame, targets[arc]] = before[origins[arc]], origins[arc]
        for node in range(len(states)):
            now[node] += scores[frame, states[node]]
    path[len(path) - 1] = len(states) - 1
    for frame in range(len(scores) - 1, 0, -1):
        path[frame - 1] = int(came_from[frame, path[frame]])


def _evenly(frames: Table, graph: _Graph) -> IntRow:
    """The flat start: the words' states share the loud frames equally, and the others are silence."""
    loud, spoken = np.flatnonzero(frames[:, 0] > -0.4), graph.states[graph.words >= 0]
    labels = np.arange(len(frames)) % 3
    labels[loud] = spoken[np.arange(len(loud)) * len(spoken) // max(len(loud), 1)]
    return labels


def _relabelled(scorer: Scorer, recordings: Sequence[tuple[Table, _Graph]]) -> list[tuple[Table, IntRow]]:
    paths = ((frames, graph, _best_path(scorer(frames), graph)) for frames, graph in recordings)
    return [(frames, graph.states[path]) for frames, graph, path in paths if path is not None]


def _gaussians(labelled: Sequence[tuple[Table, IntRow]]) -> Scorer:
    def moments(frames: Table) -> Table:
        values = np.c_[frames[:, :13], 3 * np.gradient(frames[:, :13], axis=0)]
        return np.c_[values, values * values]

    sums, counts = np.zeros((_STATES, 52)), np.ones((_STATES, 1))
    sums[:, 26:] = 1  # one frame of the prior, for states that nothing was aligned to
    for frames, labels in labelled:
        chosen = np.eye(_STATES, dtype=np.float32)[labels]
        sums, counts = sums + chosen.T @ moments(frames), counts + chosen.sum(axis=0)[:, None]
    mean, square = np.split(sums / counts, 2, axis=1)
    variance = np.maximum(square - mean**2, 0.02)
    weights = np.c_[mean / variance, -0.5 / variance].T.astype(np.float32)
    constant = -0.5 * (mean**2 / variance + np.log(variance)).sum(axis=1).astype(np.float32)
    return lambda frames: moments(frames) @ weights + constant


def _hybrid(network: nn.Module, labelled: Sequence[tuple[Table, IntRow]]) -> Scorer:
    """One pass of training. The network's posteriors over the states' priors then serve as likelihoods."""
    frames, labels = (np.concatenate(part) for part in zip(*labelled, strict=True))

    def logits(frames: Table, rows: IntRow) -> torch.Tensor:
        stacked = frames[np.clip(rows[:, None] + _CONTEXT, 0, len(frames) - 1)].reshape(len(rows), -1)
        return network(torch.from_numpy(stacked))

    batches = np.array_split(np.random.default_rng(0).permutation(len(frames)), len(frames) // 512 + 1)
    adam = torch.optim.Adam(network.parameters())
    for done, rows in enumerate(batches):
        adam.param_groups[0]["lr"] = 2e-3 * (1 - done / len(batches))
        adam.zero_grad()
        nn.functional.cross_entropy(logits(frames, rows), torch.from_numpy(labels[rows])).backward()
        adam.step()
    log_prior = np.log(np.bincount(labels, minlength=_STATES) + 1, dtype=np.float32)

    @torch.no_grad()
    def scorer(frames: Table) -> Table:
        return logits(frames, np.arange(len(frames))).numpy() - 0.8 * log_prior

    return scorer
