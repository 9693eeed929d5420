"""The phrases' tables. Each public method of `Comparison` gives one."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import StreamfrontError, needs_extra
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.effects import pick
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.evaluation.listener.running import listen, of_type
from streamfront.lab.evaluation.listener.test_sets import Scene, Sources
from streamfront.lab.evaluation.phrases import peers, test_sets
from streamfront.lab.evaluation.phrases.test_sets import some
from streamfront.lab.evaluation.running import micros_per_hop
from streamfront.lab.evaluation.tables import Table
from streamfront.listener import Listener
from streamfront.pipeline import Pipeline
from streamfront.presets.phones import AS_A_LISTENER_HEARS, SEARCH
from streamfront.stages.phones.search import FIELDS
from streamfront.stages.phones.spelling import spell
from streamfront.wake.phrase import Phrase

_CONDITIONS = "Quiet", "Noise at 10 dB", "Own song", "Own reply", "Same breath"
_ECHO_DB, _SPHINX_EVERY = 10, 20


@dataclass(frozen=True)
class Comparison:
    """`count` is the most sayings of each phrase in each condition."""

    data: Path
    sources: Sources
    sayings: dict[str, list[Path]]
    count: int
    seed: int
    progress: Progress

    def hits(self) -> Table:
        rows: list[list[Any]] = []
        for text, paths in test_sets.typed(self.sayings).items():
            sayings, others = some(paths, self.count), [peers.porcupine(text), peers.pocketsphinx(text)]
            scenes = [[*self._scenes(text, sayings, condition)] for condition in _CONDITIONS]
            ours = [_percent([_wakes(scene, text) for scene in some_scenes]) for some_scenes in scenes]
            theirs = [
                " / ".join(f"{_percent([count(s.microphone) > 0 for s in one]):.0f}" for one in scenes[:2])
                if count
                else "-"
                for count in others
            ]
            rows.append([text, len(sayings), *ours, *theirs])
        rows.append(["Mean", "", *np.mean([row[2:-2] for row in rows], axis=0), "", ""])
        title = f"Typed phrases hit, %. Its own sound is {_ECHO_DB} dB louder; peers are in quiet / in noise"
        return Table(title, ["Phrase", "Sayings", *_CONDITIONS, "Porcupine", "pocketsphinx"], rows)

    def false_wakes(self) -> Table:
        scores, hours = self._false_scores
        talk, rates = (
            test_sets.talk_in(self.data),
            {text: np.sum(found > 0.5) / hours for text, found in scores.items()},
        )
        rows = [[text, f"{rate:.2f}", _rate(peers.porcupine(text), talk), ""] for text, rate in rates.items()]
        sphinx = _rate(peers.pocketsphinx(*rates), talk[::_SPHINX_EVERY], len(rates))
        rows.append(["Mean", f"{np.mean([*rates.values()]):.2f}", "", sphinx])
        title = f"False wakes an hour, in {hours:.1f} h of talk; pocketsphinx hears one recording in {_SPHINX_EVERY}"
        return Table(title, ["Phrase", "streamfront", "Porcupine", "pocketsphinx"], rows)

    def learned(self) -> Table:
        rows = []
        others = [*test_sets.typed(self.sayings).items()]
        for name, groups in ("The same person", test_sets.of_one_person(self.sayings)), ("Other people", others):
            hits, refused = [], 0
            for text, paths in groups:
                sayings = some(paths, self.count + 3)
                taught = np.random.default_rng(self.seed).permutation(len(sayings))
                try:
                    phrase = Phrase.from_recordings("learned", [sayings[n] for n in taught[:3]], sample_rate=RATE)
                    scenes = self._scenes(text, [sayings[n] for n in taught[3:]], "Quiet")
                    hits.append(_percent([_wakes(scene, phrase) for scene in scenes]))
                except StreamfrontError:
                    refused += 1
            rows.append([name, len(groups), refused, float(np.mean(hits or np.nan))])
        title = "Phrases learned from three sayings, without their spelling"
        return Table(title, ["Said by", "Phrases", "Refused", "Hits of the others, %"], rows)

    def commands(self) -> Table:
        sources, rows = self.sources, []
        stops = some(audio_files(self.data / "commands/stop")[1::2], 2 * self.count)
        alarms = some(audio_files(self.data / "sounds/test/ringtones"), self.count)
        for name in "Over a reply", "Over an alarm", "Only in its own reply":
            heard = []
            for rng, stop in zip(self._draws(name, stops), stops, strict=True):
                played = pick(rng, alarms) if "alarm" in name else sources.playback("reply", rng)
                scene = sources.scene([5.5] if "own" in name else [3.0, stop, 1.3], rng, 30)
                if "own" in name:
                    alone = np.pad(stop * played.std() / stop.std(), RATE // 4)
                    played = np.concatenate([alone, played[: int(2.5 * RATE)], alone, played])
                scene = sources.with_echo(scene, played, _ECHO_DB if "own" in name else 5, rng)
                heard.append(
                    bool(of_type(listen(scene, wake="hey toaster", commands=["stop"], reply=(0, np.inf)), "command"))
                )
            rows.append([name, _percent(heard)])
        return Table(f'"stop" heard, % of {len(stops)}; the playback is 5 dB louder than the person', ["", "%"], rows)

    def cost(self) -> Table:
        rng = np.random.default_rng(self.seed)
        hops = self.sources.scene([3.0, np.resize(pick(rng, self.sources.voices), 3 * RATE)], rng).microphone
        hops = hops[: len(hops) // HOP * HOP].reshape(-1, HOP)

        def run(wake: str | None) -> Iterator[object]:
            return map(Listener(wake=wake, follow_talker=True).push, hops)

        words = {"None": None, "Typed": "hey toaster", "Built in": "okay_nabu"}
        micros = micros_per_hop({name: functools.partial(run, wake) for name, wake in words.items()}, hops.size)
        rows = [[name, taken, f"{taken / micros['Built in']:.2f}"] for name, taken in micros.items()]
        return Table("A listener's µs for 10 ms, with speech half of the time", ["Wake word", "µs", "Ratio"], rows)

    def plot(self, path: Path) -> None:
        """Hits against false wakes, as the sensitivity goes from 0 to 1, for the shortest and the longest phrase."""
        with needs_extra("evaluate"):
            from matplotlib.figure import Figure

        (scores, hours), axes = self._false_scores, (figure := Figure(figsize=(6.4, 3.8), layout="tight")).subplots()
        least = np.linspace(1, 0, 101).clip(0, 0.999)
        by_length = sorted(scores, key=lambda text: len(spell(text).ways[0]))
        for colour, text in enumerate(dict.fromkeys([by_length[0], by_length[-1]])):
            rates = (scores[text][:, None] > least).sum(axis=0) / hours
            for condition, style in zip(_CONDITIONS, ("-", "--"), strict=False):
                scenes = self._scenes(text, some(self.sayings[text], 2 * self.count), condition)
                best = np.array([max(_scores([scene.microphone], [text])[text], default=0) for scene in scenes])
                hits = 100 * (best[:, None] > least).mean(axis=0)
                axes.plot(
                    rates,
                    hits,
                    f"C{colour}{style}o",
                    markevery=[50],
                    label=f"{text}: {condition}",
                )
        axes.set_xscale("symlog", linthresh=0.5)
        axes.set_xticks([0, 0.5, 1, 2, 5], ["0", "0.5", "1", "2", "5"])
        axes.set(xlabel="False wakes an hour", ylabel="Hits, %", ylim=(0, 102), title="Dots mark the sensitivity 0.5")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
        figure.savefig(path, dpi=110)

    @functools.cached_property
    def _false_scores(self) -> tuple[dict[str, Samples], float]:
        talk = test_sets.talk_in(self.data)
        recordings = test_sets.heard(tracked(self.progress, "Talk", talk))
        return _scores(recordings, [*test_sets.typed(self.sayings)]), test_sets.hours(talk)

    def _draws(self, task: str, items: Sequence[object]) -> Iterator[Generator]:
        return (np.random.default_rng([self.seed, n]) for n in tracked(self.progress, task, range(len(items))))

    def _scenes(self, text: str, sayings: Sequence[Samples], condition: str) -> Iterator[Scene]:
        sources = self.sources
        for rng, saying in zip(self._draws(f"{text}: {condition}", sayings), sayings, strict=True):
            request = [0.02, sources.phrase(pick(rng, sources.voices), 1.2, rng)] if "breath" in condition else []
            script: list[Any] = [3.0 if "Own" in condition else 1.0, saying, *request, 0.8]
            scene = sources.scene(script, rng, 10 if "Noise" in condition else 30)
            if "Own" in condition:
                scene = sources.with_echo(scene, sources.playback(condition.split()[1], rng), _ECHO_DB, rng)
            yield scene


def _wakes(scene: Scene, phrase: str) -> bool:
    return bool(of_type(listen(scene, wake=Phrase(phrase)), "wake"))


def _scores(recordings: Iterable[Samples], phrases: Sequence[str]) -> dict[str, Samples]:
    """Every score above 0 that each phrase gets, by a listener's own stages. Each has a search to itself."""
    searches = [SEARCH.but(wake=[text], sensitivity=1, target=f"found.{n}") for n, text in enumerate(phrases)]
    stages, outputs = [*AS_A_LISTENER_HEARS.stages, *searches], [one.target for one in searches]
    pipe = Pipeline(AS_A_LISTENER_HEARS.but(stages=stages), outputs=outputs, sample_rate=RATE)
    found: list[list[float]] = [[] for _ in phrases]
    for frames in map(pipe.push, recordings):
        for scores, name in zip(found, outputs, strict=True):
            scores += filter(None, frames[name][:, FIELDS.index("score")].tolist())
    return {text: np.array(scores) for text, scores in zip(phrases, found, strict=True)}


def _rate(count: peers.Counter | None, talk: Sequence[Path], phrases: int = 1) -> str:
    return f"{sum(map(count, test_sets.heard(talk))) / test_sets.hours(talk) / phrases:.2f}" if count else "-"


def _percent(flags: Sequence[bool]) -> float:
    return 100 * float(np.mean(flags))
