"""Train the proximity gate's network for a speaker network, and write its model file. It takes about three minutes.

python tools/fit_proximity.py DATA OUTPUT [SPEAKER_MODEL]

The features come from the stage's own code. The loss is the binary cross-entropy of "a person nearby is speaking", over
the frames of speech that follow a wake word.
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import torch
from numpy.random import Generator
from proximity_scenes import Household, Simulator

import streamfront.native.backend.passes  # noqa: F401, which lets numba call the kernels' helpers
from streamfront import PRESETS, extract, models, stages
from streamfront.audio.reference.columns import picked_channels
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.stages.networks.filterbank import CORNERS_HZ
from streamfront.stages.voice.proximity import FEATURES, SPANS_S, UNITS, compute_features
from streamfront.stages.voice.talker_tracker import HISTORY_S
from streamfront.stages.voice.voice_statistics import STATISTICS, VOICE_HZ, WEIGHT, measure
from streamfront.turns.attention import GUARD_MS, WORD_MS

SCENES, STEPS, BATCH, STRIDE = 2400, 6000, 512, 5
HANGOVER, TAIL = (
    12,
    20,
)  # the frames after a line that count as the person's, and those after the word that are left out
WITH_NO_TELEVISION = 3  # how much more a frame counts there, since most rooms have none


class Heard(NamedTuple):
    """What the networks made of a scene. Times are in frames."""

    signals: tuple[Any, ...]
    word: Any
    spans: Any
    television: str


def hear(household: Household, model: str | None) -> Heard:
    config = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, stages.SpeakerNetwork(model=model)])
    (microphone, spans, reference), names = household.scene, ["speech", "voice.embedding", "voice.nearness"]
    audio = microphone if reference is None else np.c_[microphone, reference]
    options = picked_channels(reference is not None)
    frames = extract(audio, config, outputs=["voice.bands", *names], sample_rate=RATE, **options)
    power = frames["voice.bands"] @ ((VOICE_HZ[0] < CORNERS_HZ[1:-1]) & (CORNERS_HZ[1:-1] < VOICE_HZ[1]))
    signals = tuple(np.float32(x).reshape(len(power), -1) for x in (power, *(frames[name] for name in names)))
    word, spans = (np.int64(np.multiply(times, RATE / HOP)) for times in (household.word, spans))
    return Heard(signals, word, spans, household.television)


@numba.njit
def statistics_of(power: Any, speech: Any, embedding: Any, nearness: Any) -> Any:
    rows, weights = np.zeros((len(power), STATISTICS), np.float32), np.ones(1, np.float32)
    for i in range(len(rows)):
        measure(power[i], weights, embedding[i], nearness[i, 0], HOP / RATE * (speech[i, 0] > 0.5), rows[i])
    return rows


@numba.njit
def features_of(rows: Any, references: Any) -> Any:
    features, recent = np.zeros((len(rows), FEATURES), np.float32), np.zeros((len(SPANS_S), STATISTICS), np.float32)
    for i in range(len(rows)):
        compute_features(rows[i], HOP / RATE, recent, references, features[i])
    return features


def examples(scenes: Iterable[Heard], rng: Generator) -> Iterator[Any]:
    """Rows of features, label and weight. The word's ends are as rough as an engine gives them, or it is left out."""
    for signals, word, spans, television in scenes:
        rows, labels = statistics_of(*signals), np.zeros(len(signals[0]))
        for start, end in spans:
            labels[start : end + HANGOVER] = 1
        for has_word in (True, False)[: 1 + (rng.random() < {"always": 0.2, "between": 0, "none": 1}[television])]:
            end = word[1] + rng.integers(-5, 12)
            start = max(end - WORD_MS // 10 if rng.random() < 0.6 else word[0], 0)
            before = rows[max(end + TAIL - 100 * HISTORY_S, 0) : max(start - GUARD_MS // 10, 0)]
            references = np.stack([rows[start:end].sum(axis=0) * has_word, before.sum(axis=0)])
            at = np.arange(word[1] + TAIL + rng.integers(STRIDE), len(rows), STRIDE)
            at = at[(rows[at, WEIGHT] > 0) & references.any()]
            weight = WITH_NO_TELEVISION if television == "none" else 1
            yield np.c_[features_of(rows, references)[at], labels[at], np.full(len(at), weight)].astype(np.float32)


def fit(scenes: Iterable[Heard], credit: str) -> models.Model:
    rows = torch.tensor(np.concatenate([*examples(scenes, np.random.default_rng(0))]))
    torch.manual_seed(0)
    layers = {"hidden": torch.nn.Linear(FEATURES, UNITS), "head": torch.nn.Linear(UNITS, 1)}
    network = torch.nn.Sequential(layers["hidden"], torch.nn.ReLU(), layers["head"])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.02, total_steps=STEPS)
    for _ in range(STEPS):
        features, labels, weights = rows[torch.randint(len(rows), (BATCH,))].split([FEATURES, 1, 1], dim=1)
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(network(features), labels, weights).backward()
        optimiser.step()
        schedule.step()
    arrays = {name: torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for name, layer in layers.items()}
    return models.Model("proximity", arrays, {}, credit)


def main(data: Path, output: str, model: str | None = None) -> None:
    simulator = Simulator.of(data)
    scenes = (hear(simulator.household(np.random.default_rng(number)), model) for number in range(SCENES))
    credit = (
        f"Fitted to {model or 'speaker.npz'} by tools/fit_proximity.py, on held-out training speakers. See CREDITS.md."
    )
    fit(scenes, credit).save(output)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
