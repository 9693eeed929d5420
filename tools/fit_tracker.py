"""Fit the talker tracker's constants to a speaker network, by an evolution strategy, and write its model file.

python tools/fit_tracker.py DATA OUTPUT [SPEAKER_MODEL]

The dialogues are those of `evaluate foreground`, but of held-out training speakers, in training rooms and noises. The
networks run once over each. Half of the speakers are fitted to, and the other half show whether the fit holds.
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

import streamfront.native.backend.passes  # noqa: F401, which lets numba call the kernels' helpers
from streamfront import PRESETS, extract, models, stages
from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.evaluation.foreground.test_sets import CONDITIONS, SCENES, Simulator, Turn
from streamfront.native.compiler import inline
from streamfront.stages.networks.filterbank import CORNERS_HZ
from streamfront.stages.voice import talker_tracker as tracker
from streamfront.stages.voice.endpointer import _Rules, _waiting_endpointer
from streamfront.stages.voice.talker_naming import name_voice
from streamfront.stages.voice.talker_tuning import Tuning
from streamfront.stages.voice.voice_statistics import STATISTICS, VOICE_HZ

TUNING = Tuning(**models.read(models.SHIPPED / "tracker.npz").options)
DIALOGUES, GENERATIONS, POPULATION = 30, 40, 24
AIMS = {"Person 12 dB down": (0.88, 0.06), "Colleague as near": (0.95, 0.16), "TV never pauses": (0.92, 0.15)}
"""The share of the person's turns to keep, and of the other's to let through, where it is not `USUAL_AIM`."""
USUAL_AIM = 0.96, 0.05
FIXED = "settle_s", "nearness_share", "hear_db", "take_over_db", "hysteresis"
"""These keep promises that the dialogues do not try: a quick verdict, no takeover by a shout, and whole requests."""
AHEAD, WAKE_DELAY, PRE_ROLL = 4, 15, 30  # frames

_track, _endpoint = inline(tracker._track.__wrapped__), inline(_waiting_endpointer.__wrapped__)


class Heard(NamedTuple):
    """What the networks made of a dialogue."""

    signals: tuple[Any, ...]
    named: tuple[int, int]
    """The frames of a wake word, or two zeros."""
    turns: Any


def hear(simulator: Simulator, model: str | None, seed: int) -> Iterator[tuple[str, str, list[Heard]]]:
    config = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, stages.SpeakerNetwork(model=model)])
    names = ["voice.bands", "speech", "voice.embedding", "voice.nearness"]
    for condition_name, condition in CONDITIONS.items():
        for name, scene in SCENES.items():
            heard, rate = [], condition.rate
            for one in simulator.dialogues(scene, condition, DIALOGUES, np.random.default_rng(seed := seed + 1)):
                channels = [resample(x, RATE, rate) for x in (one.samples, one.reference) if x is not None]
                options = {"sample_rate": rate, "analysis_rate": rate}
                options |= {"reference_channel": 1} if condition.echo else {}
                frames = extract(np.column_stack(channels), config, outputs=names, **options)
                centres = CORNERS_HZ[1:-1][: frames[names[0]].shape[1]]
                power = frames[names[0]] @ ((VOICE_HZ[0] < centres) & (centres < VOICE_HZ[1]))
                signals = (np.float32(x).reshape(len(power), -1) for x in (power, *(frames[n] for n in names[1:])))
                heard.append(Heard(tuple(signals), one.first[:2] if condition.word else (0, 0), np.array(one.turns)))
            yield condition_name, name, heard


@numba.njit
def track(signals: Any, frames: tuple[int, int], tuning: Tuning, state: tracker.State, verdicts: Any) -> None:
    """Run the tracker over these frames, and put each one's `foreground` and `talker` in `verdicts`."""
    power, speech, embedding, nearness = signals
    weights, now = np.ones(1, np.float32), np.zeros(STATISTICS, np.float32)
    for i in range(*frames):
        rows = power[i], speech[i], embedding[i], nearness[i], verdicts[i, :1], verdicts[i, 1:]
        _track(*rows, i, False, weights, tuning, HOP / RATE, 1, 20.0, state, now)


@numba.njit
def endpoint(verdicts: Any) -> Any:
    events, tally = np.zeros(STATISTICS, np.float32), np.zeros(4, np.int64)
    inside, start = np.zeros(len(verdicts), np.bool_), -1
    for i in range(len(verdicts)):
        _endpoint(verdicts[i, :1], verdicts[i, 1:], events, _Rules(0.6, 0.35, 6, 30), 150, 30, tally)
        at = max(i - AHEAD - int(abs(events[0])) + 1, 0)
        if events[0] > 0:
            start = at
        elif events[0] < 0:
            inside[start:at], start = True, -1
    inside[start:] |= start >= 0
    return inside


def speaking(signals: Any, named: tuple[int, int], tuning: Tuning) -> Any:
    """For each frame, whether it lies between a `speech_start` and a `speech_end`."""
    length, woken = len(signals[0]), named[1] and named[1] + WAKE_DELAY
    voices, history = (np.zeros((rows, STATISTICS), np.float32) for rows in (tracker.STRETCH + 1, length))
    state = tracker.State(voices, np.zeros(tracker.BEST_NEARNESS + 1), history, np.zeros(AHEAD + 1, np.float32))
    verdicts = np.zeros((length, 2), np.float32)
    if woken:
        track(signals, (0, woken), tuning, state, verdicts)
        name_voice(history[slice(*named)].sum(axis=0), voices, state.status, tuning, is_known=False)
    track(signals, (woken, length), tuning, state, verdicts)
    return endpoint(verdicts)


def outcomes(dialogues: Sequence[Heard], tuning: Tuning) -> Any:
    """The shares of the person's turns kept, of the other's let through, of starts cut, and of false starts."""
    rows = []
    for signals, named, turns in dialogues:
        inside = speaking(signals, named, tuning)
        for start, end, person in map(Turn._make, turns):
            heard = inside[start:end].mean() > 0.5
            rows.append(
                (person, heard, heard and not inside[start : start + PRE_ROLL].any(), inside[start + 10 : end].any())
            )
    person, heard, cut, touched = np.array(rows, bool).T
    return np.array([heard[person].mean(), heard[~person].mean(), cut[person].mean(), touched[~person].mean()])


def cost(cells: Sequence[tuple[str, str, list[Heard]]], tuning: Tuning) -> float:
    """Shutting the person out is the worse error, and more so past the aim."""
    total = 0.0
    for _, scene, dialogues in cells:
        (kept, through, cut, touched), (keep, allow) = outcomes(dialogues, tuning), AIMS.get(scene, USUAL_AIM)
        total += (1 - kept) + 2.5 * max(keep - kept, 0) + 0.7 * through + 0.6 * max(through - allow, 0)
        total += 0.8 * cut + 0.3 * touched
    return total / len(cells)


def fit(cells: Sequence[tuple[str, str, list[Heard]]]) -> Tuning:
    """A weighted-recombination strategy on the logarithms, which is drawn back towards today's constants."""
    rng, start = np.random.default_rng(0), np.array(TUNING)
    spread = np.where(np.isin(Tuning._fields, ["same_voice", "same_rival", "one_voice"]), 0.15, 1.0)
    spread[np.isin(Tuning._fields, FIXED)] = 0
    weights = np.log(POPULATION // 3 + 0.5) - np.log(np.arange(1, POPULATION // 3 + 1))
    centre = np.zeros(len(start))
    for size in np.geomspace(0.25, 0.05, GENERATIONS):
        steps = size * rng.standard_normal((POPULATION // 2, len(start)))
        trials = centre + np.r_[steps, -steps]
        costs = [cost(cells, Tuning(*start * np.exp(spread * x))) + 0.002 * x @ x for x in trials]
        centre = np.average(trials[np.argsort(costs)[: len(weights)]], axis=0, weights=weights)
    return Tuning(*(float(f"{value:.2g}") for value in start * np.exp(spread * centre)))


def main(data: Path, output: str, model: str | None = None) -> None:
    whole = Simulator.of(data, for_tuning=True)
    fitted, checked = (
        [*hear(Simulator(whole.voices[n::2], whole.rooms, whole.noises), model, 100 * n)] for n in (0, 1)
    )
    tuning = fit(fitted)
    for condition, scene, dialogues in checked:
        before, after = ((100 * outcomes(dialogues, constants)).round() for constants in (TUNING, tuning))
        print(f"{condition:8}{scene:20}{before} -> {after}")
    print(f"cost {cost(checked, TUNING):.3f} -> {cost(checked, tuning):.3f}")
    models.Model("tracker", {}, {}, f"Fitted to {model or 'speaker.npz'} on {data.name}.", tuning._asdict()).save(
        output
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
