"""Our echo canceller beside its peers: echo alone, double talk, cutting in, headphones, a long call, and cost."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import Cleaner, Config, Pipeline, clean, extract, load_config, stages
from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.pieces import Progress
from streamfront.lab.evaluation import cancellers, quality
from streamfront.lab.evaluation.cancellers import Cancel
from streamfront.lab.evaluation.echo_trials import SETTLED, Simulator, Trial, recorded
from streamfront.lab.evaluation.tables import Table

UNTOUCHED, FILTER, CANCELLER, CLEAN = "untouched", "our filter alone", "our canceller", "clean"

_PAIR: dict[str, Any] = {"channels": 2, "reference_channel": 1}
_IN_TIME_S = 0.25
_JOINS_S = 2, 4
_WINDOW, _BACK_DB = RATE // 4, 20


class Comparison:
    """Each method gives a table. `clean` is our canceller and then our cleaner; `vad` hears the canceller alone."""

    def __init__(
        self, data: Path, simulator: Simulator, scenes: int, model: Path | None, peers: bool, progress: Progress
    ) -> None:
        self._data, self._simulator, self._count, self._progress = data, simulator, scenes, progress
        self._suppressor = stages.EchoSuppressor(model=str(model) if model else None)
        self._cancellers: dict[str, Cancel] = {
            UNTOUCHED: lambda microphone, _: microphone,
            **(cancellers.PEERS if peers else {}),
            FILTER: functools.partial(_ours, self._with_echo("clean", max_suppression_db=0), max_attenuation_db=0),
            CANCELLER: functools.partial(_ours, self._with_echo("clean"), max_attenuation_db=0),
            CLEAN: functools.partial(_ours, self._with_echo("clean")),
        }

    def alone(self) -> Table:
        return self._alone("simulated", self._simulator.scenes(self._count, person_from_s=None))

    def real_alone(self) -> Table:
        return self._alone("real", recorded(self._data, "farend_singletalk"))

    def double_talk(self) -> Table:
        def score(trial: Trial, output: Samples) -> list[float]:
            return [judge(trial.person[SETTLED:], output[SETTLED:], RATE) for judge in (quality.pesq, quality.stoi)]

        scores = self._scores("double talk", self._simulator.scenes(self._count, person_from_s=_JOINS_S), score)
        rows = [[name, f"{values[:, 0].mean():.2f}", f"{values[:, 1].mean():.3f}"] for name, values in scores.items()]
        return Table(f"Double talk, {self._count} simulated scenes", ["Canceller", "PESQ", "STOI"], rows)

    def real_double_talk(self) -> Table:
        def score(trial: Trial, output: Samples) -> Sequence[float]:
            return quality.aecmos(trial.reference[SETTLED:], trial.microphone[SETTLED:], output[SETTLED:])

        trials = recorded(self._data, "doubletalk", "doubletalk_with_movement")
        scores = self._scores("real double talk", trials, score)
        rows = [[name, *(f"{mean:.2f}" for mean in values.mean(axis=0))] for name, values in scores.items()]
        return Table(f"Double talk, {len(trials)} real recordings, by AECMOS", ["Canceller", "Echo", "Other"], rows)

    def cutting_in(self) -> Table:
        trials = self._simulator.scenes(2 * self._count, person_from_s=(3, 10), echo_db=0)
        others = {name: cancel for name, cancel in self._cancellers.items() if name not in (CANCELLER, CLEAN)}
        waits: dict[str, list[float]] = {name: [] for name in (*others, CANCELLER, "with no echo at all")}
        for trial in self._each("cutting in", trials):
            onset, both = int(np.flatnonzero(trial.person)[0]), np.c_[trial.microphone, trial.reference]
            for name, cancel in others.items():
                waits[name].append(_wait_s(Pipeline("vad"), cancel(trial.microphone, trial.reference), onset))
            waits[CANCELLER].append(_wait_s(Pipeline(self._with_echo("vad"), **_PAIR), both, onset))
            waits["with no echo at all"].append(_wait_s(Pipeline("vad"), trial.person, onset))
        rows = [
            [name, 100 * np.mean(np.array(s) <= _IN_TIME_S), f"{1000 * np.median(s):.0f}"] for name, s in waits.items()
        ]
        title = f"A person cuts in at the echo's level, {len(trials)} times: from their first sound to speech_start"
        return Table(title, ["Canceller", "Within 250 ms, %", "Median, ms"], rows)

    def headphones(self) -> Table:
        scores: dict[str, list[list[float]]] = {
            name: [] for name in self._cancellers if name not in (UNTOUCHED, FILTER)
        }
        trials = self._simulator.scenes(self._count // 2 or 1, person_from_s=(0, 0.5), echo_db=-200)
        for microphone, reference, person in self._each("headphones", trials):
            for name, rows in scores.items():
                outputs = [self._cancellers[name](microphone, played) for played in (0 * reference, reference)]
                plain = clean(microphone) if name == CLEAN else microphone
                rows.append([quality.pesq(person, output, RATE) for output in (plain, *outputs)])
        means = [[name, *(f"{mean:.2f}" for mean in np.mean(rows, axis=0))] for name, rows in scores.items()]
        header = ["Canceller", "With none", "A silent reference", "A loud one"]
        return Table(f"The person's PESQ where there is no echo, {len(trials)} scenes", header, means)

    def rates(self) -> Table:
        count, rows = self._count // 4 or 1, []
        alone, together = (self._simulator.scenes(count, person_from_s=joins) for joins in (None, _JOINS_S))
        for rate in self._each("rates", [8000, 16_000, 44_100, 48_000]):
            removed, scores = [], []
            for trial in (*alone, *together):
                microphone, reference, person = (resample(side, RATE, rate) for side in trial)
                output = _ours(self._with_echo("clean"), microphone, reference, sample_rate=rate)[2 * rate :]
                if person.any():
                    scores.append(quality.stoi(person[2 * rate :], output, rate))
                else:
                    removed.append(quality.decibels(microphone[2 * rate :], output))
            rows.append([rate, np.mean(removed), f"{np.mean(scores):.3f}"])
        return Table(
            f"clean on the first {count} scenes, resampled", ["Rate", "Removed, dB", "Double talk: STOI"], rows
        )

    def long_call(self, minutes: int) -> Table:
        made = list(self._simulator.minutes(minutes))
        microphone, reference, person = (np.concatenate(side) for side in zip(*(m.trial for m in made), strict=True))
        heard, alone, rows = _levels_db(microphone), _levels_db(person) < -120, []
        for name in self._each("a long call", [name for name in self._cancellers if name != UNTOUCHED]):
            removed = heard - _levels_db(self._cancellers[name](microphone, reference))
            echoing = (alone & (heard > np.median(heard) - 15)).reshape(minutes, -1)
            leaking = echoing & (removed.reshape(minutes, -1) < _BACK_DB)
            back = [_back_s(leaks[-(-minute.over // _WINDOW) :]) for minute, leaks in zip(made, leaking, strict=True)]
            ends = (np.median(removed.reshape(minutes, -1)[row][echoing[row]]) for row in (0, -1))
            rows.append([name, *ends, max(-removed[heard > -120].min(), 0.0), np.median(back), max(back)])
        header = [
            "Canceller",
            "Removed in the first minute, dB",
            "In the last",
            "Most added, dB",
            "Back after, s",
            "At worst",
        ]
        return Table(
            f"A call of {minutes} minutes with mutes, clipping and jumps in delay, by quarter seconds", header, rows
        )

    def cost(self) -> Table:
        trial = self._simulator.scenes(1, person_from_s=_JOINS_S)[0]
        pairs, sides = np.c_[trial.microphone, trial.reference].reshape(-1, HOP, 2), trial[:2]
        makers: dict[str, Callable[[], Any]] = {
            "clean with a reference": lambda: map(Cleaner(self._with_echo("clean"), **_PAIR).push, pairs),
            "vad with a reference": lambda: map(Pipeline(self._with_echo("vad"), **_PAIR).push, pairs),
        }
        if "aec3" in self._cancellers:
            makers["aec3"] = lambda: map(cancellers.aec3_stream(), *(side.reshape(-1, HOP) for side in sides))
        rounds = [[_seconds(make()) for make in makers.values()] for _ in range(7)]
        micros = 1e6 * np.min(rounds, axis=0) / len(pairs)
        return Table("Pushes at 16 kHz on one core", ["Stream", "µs per 10 ms"], [*zip(makers, micros, strict=True)])

    def _alone(self, kind: str, trials: Sequence[Trial]) -> Table:
        def score(trial: Trial, output: Samples) -> list[float]:
            frames = extract(output, "vad")
            late, speech = frames.times >= SETTLED / RATE, frames["speech"] > 0.5
            starts = [event.time >= SETTLED / RATE for event in frames.events if event.type == "speech_start"]
            removed = quality.decibels(trial.microphone[SETTLED:], output[SETTLED:])
            return [removed, speech[late].sum(), late.sum(), sum(starts), speech[~late].mean(), not all(starts)]

        rows = []
        for name, values in self._scores(f"{kind} echo", trials, score).items():
            removed, speech, frames, starts, early, early_starts = values.mean(axis=0)
            hourly = f"{starts / frames * 3600 * RATE / HOP:.0f}"
            rows.append(
                [name, removed, f"{100 * speech / frames:.2f}", hourly, 100 * early, f"{100 * early_starts:.0f}"]
            )
        header = [
            "Canceller",
            "Removed, dB",
            "Called speech, %",
            "False starts an hour",
            "First 2 s: speech, %",
            "A start, %",
        ]
        return Table(f"Echo alone, {len(trials)} {kind} recordings", header, rows)

    def _scores(
        self, task: str, trials: Sequence[Trial], score: Callable[[Trial, Samples], Sequence[float]]
    ) -> dict[str, NDArray[Any]]:
        """For each canceller, a row for each trial."""
        rows = [
            [score(trial, cancel(trial.microphone, trial.reference)) for cancel in self._cancellers.values()]
            for trial in self._each(task, trials)
        ]
        return dict(zip(self._cancellers, np.swapaxes(np.array(rows, float), 0, 1), strict=True))

    def _each(self, task: str, items: Sequence[Any]) -> Iterable[Any]:
        for done, item in enumerate(items):
            self._progress(task, done, len(items))
            yield item
        self._progress(task, len(items), len(items))

    def _with_echo(self, preset: str, **settings: float) -> Config:
        config = load_config(preset)
        return config.but(stages=[self._suppressor.but(**settings), *config.stages])


def _ours(config: Config, microphone: Samples, reference: Samples, **options: Any) -> Samples:
    return clean(np.c_[microphone, reference], config, **_PAIR, **options)


def _wait_s(pipe: Pipeline, audio: Samples, onset: int) -> float:
    """How much audio past `onset` has been pushed when a start comes out. One that came before it does not count."""
    pipe.push(audio[:onset])
    for end in range(onset + HOP, min(onset + 2 * RATE, len(audio)), HOP):
        if any(event.type == "speech_start" for event in pipe.push(audio[end - HOP : end]).events):
            return (end - onset) / RATE
    return np.inf


def _levels_db(samples: Samples) -> NDArray[Any]:
    windows = samples.reshape(-1, _WINDOW)
    return 10 * np.log10(np.einsum("ij,ij->i", windows, windows).astype(float) / _WINDOW + 1e-20)


def _back_s(leaks: NDArray[np.bool_]) -> float:
    """Until the last quarter second, of the next ten seconds, in which less than 20 dB of echo is removed."""
    return float(np.flatnonzero(leaks[: 10 * RATE // _WINDOW]).max(initial=-1) + 1) * _WINDOW / RATE


def _seconds(work: Iterable[Any]) -> float:
    started = time.thread_time()
    for _ in work:
        pass
    return time.thread_time() - started
