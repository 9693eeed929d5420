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
from streamfront import PRESETS, Pipeline, models, stages
from streamfront.audio.reference.columns import picked_channels
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.stages.networks.filterbank import CORNERS_HZ
from streamfront.stages.voice.proximity import FEATURES, SPANS_S, UNITS, compute_features
from streamfront.stages.voice.talker_tracker import HISTORY_S
from streamfront.stages.voice.voice_statistics import LEVEL, STATISTICS, VOICE_HZ, WEIGHT, measure
from streamfront.turns.attention import GUARD_MS, WORD_MS

SCENES, STEPS, BATCH, STRIDE = 2000, 5000, 512, 5
HANGOVER, TAIL = (
    12,
    20,
)  # the frames after a line that count as the person's, and those after the word that are left out
WITH_NO_TELEVISION = 3  # how much more a frame counts there, since most rooms have none
AS_NEAR_DB = 5  # quieter lines under a television are left out, or else its louder words would pass for them
HANDED_ON = 0.25  # the share of scenes that come without the tracker's verdict


class Heard(NamedTuple):
    """What the networks and the tracker made of a scene. Times are in frames."""

    signals: tuple[Any, ...]
    verdicts: Any
    word: Any
    spans: Any
    television: str


def hear(household: Household, model: str | None, rng: Generator) -> Heard:
    """The word's ends are as rough as an engine gives them."""
    config = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, stages.SpeakerNetwork(model=model)])
    (microphone, spans, reference), names = household.scene, ["speech", "voice.embedding", "voice.nearness", "talker"]
    audio = microphone if reference is None else np.c_[microphone, reference]
    pipe = Pipeline(config, outputs=["voice.bands", *names], **picked_channels(reference is not None))
    end = household.word[1] + rng.uniform(-0.08, 0.1)
    start, woken = max(end - WORD_MS / 1000 if rng.random() < 0.5 else household.word[0], 0), int((end + 0.2) * RATE)
    before = pipe.push(audio[:woken])
    if start >= end or not pipe.talker.follow(start, end):
        pipe.talker.forget()
    after = pipe.push(audio[woken:])
    bands, *others, verdicts = (np.concatenate([before[name], after[name]]) for name in ("voice.bands", *names))
    power = bands @ ((VOICE_HZ[0] < CORNERS_HZ[1:-1]) & (CORNERS_HZ[1:-1] < VOICE_HZ[1]))
    signals = tuple(np.float32(x).reshape(len(power), -1) for x in (power, *others))
    word, spans = (np.int64(np.multiply(times, RATE / HOP)) for times in ((start, end), spans))
    return Heard(signals, verdicts, word, spans, household.television)


@numba.njit
def statistics_of(power: Any, speech: Any, embedding: Any, nearness: Any) -> Any:
    rows, weights = np.zeros((len(power), STATISTICS), np.float32), np.ones(1, np.float32)
    for i in range(len(rows)):
        measure(power[i], weights, embedding[i], nearness[i, 0], HOP / RATE * (speech[i, 0] > 0.5), rows[i])
    return rows


@numba.njit
def features_of(rows: Any, verdicts: Any, references: Any) -> Any:
    features, recent = np.zeros((len(rows), FEATURES), np.float32), np.zeros((len(SPANS_S), STATISTICS), np.float32)
    for i in range(len(rows)):
        compute_features(rows[i], verdicts[i], HOP / RATE, recent, references, features[i])
    return features


def level_of(rows: Any) -> float:
    return float(rows[:, LEVEL].sum() / (rows[:, WEIGHT].sum() + 1e-9))


def examples(scenes: Iterable[Heard], rng: Generator) -> Iterator[Any]:
    """Rows of features, label and weight. Some scenes also come with no word, as when a program wakes a listener."""
    for signals, verdicts, (start, end), spans, television in scenes:
        rows, labels = statistics_of(*signals), np.zeros(len(signals[0]))
        weights = np.full(len(rows), WITH_NO_TELEVISION if television == "none" else 1)
        for first, last in spans:
            labels[first : last + HANGOVER] = 1
            if television == "always" and level_of(rows[first:last]) < level_of(rows[start:end]) - AS_NEAR_DB:
                weights[first : last + HANGOVER + TAIL] = 0
        for has_word in (True, False)[: 1 + (rng.random() < {"always": 0.2, "between": 0, "none": 1}[television])]:
            before = rows[max(end + TAIL - 100 * HISTORY_S, 0) : max(start - GUARD_MS // 10, 0)]
            references = np.stack([rows[start:end].sum(axis=0) * has_word, before.sum(axis=0)])
            at = np.arange(end + TAIL + rng.integers(STRIDE), len(rows), STRIDE)
            at = at[(rows[at, WEIGHT] * weights[at] > 0) & references.any()]
            features = features_of(rows, verdicts * np.float32(rng.random() > HANDED_ON), references)
            yield np.c_[features[at], labels[at], weights[at]].astype(np.float32)


def fit(scenes: Iterable[Heard], credit: str) -> models.Model:
    rows = torch.tensor(np.concatenate([*examples(scenes, np.random.default_rng(0))]))
    torch.manual_seed(0)
    layers = {"hidden": torch.nn.Linear(FEATURES, UNITS), "head": torch.nn.Linear(UNITS, 1)}
    network = torch.nn.Sequential(layers["hidden"], torch.nn.ReLU(), layers["head"])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.15, fused=True)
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
    scenes = (hear(simulator.household(rng), model, rng) for rng in map(np.random.default_rng, range(SCENES)))
    credit = (
        f"Fitted to {model or 'speaker.npz'} by tools/fit_proximity.py, on held-out training speakers. See CREDITS.md."
    )
    fit(scenes, credit).save(output)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
