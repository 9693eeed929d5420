"""Fits the phrases' tolerances, by a regression on how well random phrases match hours of talk."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, special

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import IntRow, Row, Table
from streamfront.pipeline import Pipeline
from streamfront.presets.phones import AS_A_LISTENER_HEARS, SEARCH
from streamfront.stages.phones import dictionary
from streamfront.stages.phones.dictionary import SILENCE, Pronunciation
from streamfront.stages.phones.network import LABELS, STEP_S
from streamfront.stages.phones.paths import HISTORY, START, crowding_cost, extend_paths, states_of, weigh_step
from streamfront.stages.phones.spelling import MOST_PHONES, spell
from streamfront.stages.phones.tolerance import USUAL_RATE, Tolerances, pairs_of

_PHRASES, _RANKS = 2500, 12
_LONGEST_PAUSE_STEPS, _BLOCK_STEPS = 33, 100
_GREETINGS = "hey", "hey", "hey", "okay", "hi", "hello"
_PAIR_PENALTY, _PHONE_PENALTY = 25.0, 1.0


def hear(talk: Iterable[Samples], model: Path) -> Table:
    """The network's output for each step of the talk, as a listener hears it. Long pauses are shortened."""
    *stages, network = AS_A_LISTENER_HEARS.stages
    config = AS_A_LISTENER_HEARS.but(stages=[*stages, network.but(model=str(model))])
    pipe = Pipeline(config, outputs=[SEARCH.source], sample_rate=RATE)
    steps = np.concatenate([logs[logs[:, -1] > 0] for logs in (pipe.push(one)[SEARCH.source] for one in talk)])
    return steps[ndimage.maximum_filter1d(steps[:, LABELS + SILENCE] < np.log(0.5), _LONGEST_PAUSE_STEPS)]


def fit(steps: Table, rng: Generator, count: int = _PHRASES) -> Tolerances:
    """The cost of a phrase's k-th best match admits about k false wakes. Its line against log k gives the tolerance."""
    ways = random_phrases(count, rng)
    costs, lengths = best_matches(steps, ways)[:, :_RANKS], np.array([*map(len, ways)])
    rates = np.exp(special.digamma(np.arange(1, costs.shape[1] + 1))) / (len(steps) * STEP_S / 3600)
    decades, every_length = np.log10(rates / USUAL_RATE), np.arange(MOST_PHONES + 1).clip(1)
    by_length = np.polyfit(np.log(lengths), np.polyfit(decades, costs.T, 1)[0], 1)
    slopes = np.polyval(by_length, np.log(every_length)).clip(0.5)
    usual = costs.mean(axis=1) - slopes[lengths] * decades.mean()

    pairs = np.zeros((len(ways), LABELS, LABELS))
    for counts, way in zip(pairs, ways, strict=True):
        np.add.at(counts, pairs_of(way), 1)
    shapes = np.c_[np.ones_like(every_length), every_length, np.log(every_length)]
    features = np.c_[pairs.reshape(len(ways), -1), pairs.sum(axis=1), shapes[lengths]]
    penalties = np.repeat([_PAIR_PENALTY, _PHONE_PENALTY, 1e-3], [LABELS**2, LABELS, 3])
    weights = np.linalg.solve(features.T @ features + np.diag(penalties), features.T @ usual)
    of_pairs, of_phones, of_shapes = np.split(weights, [LABELS**2, -3])
    return Tolerances(of_pairs.reshape(LABELS, LABELS) + of_phones, shapes @ of_shapes, slopes)


def random_phrases(count: int, rng: Generator) -> list[Pronunciation]:
    """One to three of the dictionary's words, which are mostly names, often after a greeting."""
    words = [word for word in dictionary.whole() if word.isalpha() and len(word) < 10]
    texts = (
        [rng.choice(_GREETINGS)] * (rng.random() < 0.35) + [words[i] for i in rng.integers(len(words), size=size)]
        for size in rng.choice([1, 2, 3], count, p=[0.72, 0.24, 0.04]).tolist()
    )
    return [spell(" ".join(text)).ways[0] for text in texts]


def best_matches(steps: Table, ways: Sequence[Pronunciation]) -> NDArray[np.float32]:
    """For each way, the cost of its best path in each 3 s, the cheapest first."""
    costs, (phones, firsts) = np.empty((3, LABELS), np.float32), states_of(ways)
    best, paths = (
        np.zeros((len(steps) // _BLOCK_STEPS + 1, len(ways)), np.float32),
        np.zeros((2, len(phones)), np.float32),
    )
    _search()(np.ascontiguousarray(steps), costs, np.zeros(HISTORY, np.float32), phones, firsts, paths, best)
    return np.sort(START - best.T, axis=1)


@entry_point
def _search(steps: Table, costs: Table, powers: Row, phones: IntRow, firsts: IntRow, paths: Table, best: Table) -> None:
    credits, ages = paths[0], paths[1]
    for step in range(len(steps)):
        block = best[step // _BLOCK_STEPS]
        weigh_step(steps[step], costs, powers)
        for way in range(len(firsts) - 1):
            last = firsts[way + 1] - 1
            extend_paths(costs, phones, firsts[way], last, credits, ages)
            if credits[last] > block[way]:
                block[way] = max(block[way], credits[last] - crowding_cost(powers, ages[last]))
