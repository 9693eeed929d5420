"""Our echo canceller beside its peers: ERLE in far-end single talk, double talk, barge-in, a long call, and speed."""

import functools
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import Cleaner, Config, Frames, Pipeline, clean, extract, load_config, stages
from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples, decibels
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.evaluation import quality
from streamfront.lab.evaluation.echo import rooms
from streamfront.lab.evaluation.echo.peers import PEERS, Cancel, aec3_stream
from streamfront.lab.evaluation.echo.test_sets import SETTLED, Scene, Simulator, recorded
from streamfront.lab.evaluation.noises import read_folder
from streamfront.lab.evaluation.running import micros_per_hop
from streamfront.lab.evaluation.tables import Table, mean_rows

UNTOUCHED, FILTER, CANCELLER, CLEAN = "untouched", "our filter alone", "our canceller", "clean"
GATED = "our canceller and its gate"

_PAIR: dict[str, Any] = {"channels": 2, "reference_channel": 1}
_IN_TIME_S = 0.25
_JOINS_S = 2, 4
_WINDOW, _LEAST_ERLE_DB = RATE // 4, 20


class Comparison:
    """Each method gives a table. `clean` is our canceller and then our cleaner; `vad` hears the canceller alone."""

    def __init__(
        self, data: Path, simulator: Simulator, scenes: int, model: Path | None, peers: bool, progress: Progress
    ) -> None:
        self._data, self._simulator, self._count, self._progress = data, simulator, scenes, progress
        self._suppressor = stages.EchoSuppressor(model=str(model) if model else None)
        self._cancellers: dict[str, Cancel] = {
            UNTOUCHED: lambda microphone, _: microphone,
            **(PEERS if peers else {}),
            FILTER: functools.partial(_ours, self._with_echo("clean", max_suppression_db=0), max_attenuation_db=0),
            CANCELLER: functools.partial(_ours, self._with_echo("clean"), max_attenuation_db=0),
            CLEAN: functools.partial(_ours, self._with_echo("clean")),
        }

    def alone(self) -> Table:
        """ERLE and the detector's false alarms in simulated far-end single talk."""
        return self._alone("simulated", self._simulator.scenes(self._count, person_from_s=None))

    def real_alone(self) -> Table:
        """ERLE and the detector's false alarms in real far-end single talk."""
        return self._alone("real", recorded(self._data, "farend_singletalk"))

    def double_talk(self) -> Table:
        """PESQ and STOI of the near-end speech in simulated double talk."""

        def score(scene: Scene, output: Samples) -> list[float]:
            return [metric(scene.person[SETTLED:], output[SETTLED:], RATE) for metric in (quality.pesq, quality.stoi)]

        scores = self._scores("double talk", self._simulator.scenes(self._count, person_from_s=_JOINS_S), score)
        rows = mean_rows(scores, 2, 3)
        return Table(f"Double talk, {self._count} simulated scenes", ["Canceller", "PESQ", "STOI"], rows)

    def real_double_talk(self) -> Table:
        """AECMOS in real double talk."""

        def score(scene: Scene, output: Samples) -> Sequence[float]:
            return quality.aecmos(scene.reference[SETTLED:], scene.microphone[SETTLED:], output[SETTLED:])

        scenes = recorded(self._data, "doubletalk", "doubletalk_with_movement")
        rows = mean_rows(self._scores("real double talk", scenes, score), 2, 2)
        return Table(f"Double talk, {len(scenes)} real recordings, by AECMOS", ["Canceller", "Echo", "Other"], rows)

    def cutting_in(self) -> Table:
        """Barge-in: the delay from the near-end talker's onset to `speech_start`."""
        scenes = self._simulator.scenes(2 * self._count, person_from_s=(3, 10), echo_db=0)
        others = {name: cancel for name, cancel in self._cancellers.items() if name not in (CANCELLER, CLEAN)}
        waits: dict[str, list[float]] = {name: [] for name in (*others, CANCELLER, "with no echo at all")}
        for scene in tracked(self._progress, "cutting in", scenes):
            onset, both = int(np.flatnonzero(scene.person)[0]), np.c_[scene.microphone, scene.reference]
            for name, cancel in others.items():
                waits[name].append(_onset_delay_s(Pipeline("vad"), cancel(scene.microphone, scene.reference), onset))
            waits[CANCELLER].append(_onset_delay_s(Pipeline(self._with_echo("vad"), **_PAIR), both, onset))
            waits["with no echo at all"].append(_onset_delay_s(Pipeline("vad"), scene.person, onset))
        rows = [
            [name, 100 * np.mean(np.array(s) <= _IN_TIME_S), f"{1000 * np.median(s):.0f}"] for name, s in waits.items()
        ]
        title = f"A person cuts in at the echo's level, {len(scenes)} times: from their first sound to speech_start"
        return Table(title, ["Canceller", "Within 250 ms, %", "Median, ms"], rows)

    def headphones(self) -> Table:
        """PESQ of the near-end speech when there is a reference but no echo."""
        scores: dict[str, list[list[float]]] = {
            name: [] for name in self._cancellers if name not in (UNTOUCHED, FILTER)
        }
        scenes = self._simulator.scenes(self._count // 2 or 1, person_from_s=(0, 0.5), echo_db=-200)
        for microphone, reference, person in tracked(self._progress, "headphones", scenes):
            for name, rows in scores.items():
                outputs = [self._cancellers[name](microphone, played) for played in (0 * reference, reference)]
                plain = clean(microphone, sample_rate=RATE) if name == CLEAN else microphone
                rows.append([quality.pesq(person, output, RATE) for output in (plain, *outputs)])
        header = ["Canceller", "With none", "A silent reference", "A loud one"]
        return Table(
            f"The person's PESQ where there is no echo, {len(scenes)} scenes", header, mean_rows(scores, 2, 2, 2)
        )

    def rooms(self) -> Table:
        """Late echoes, a first reply, and stereo. That is made by panning two pieces of `music/test` apart."""
        scenes = self._simulator.scenes(self._count // 2 or 1, person_from_s=None)
        pieces = [np.resize(x, 20 * RATE) for x in read_folder(self._data / "music/test", RATE)][: len(scenes) + 1]
        songs = [np.c_[a + 0.3 * b, 0.5 * a + b] / 2 for a, b in itertools.pairwise(pieces)]
        return rooms.compare(self._with_echo("vad"), scenes, songs, read_rooms(self._data, held_out=True))

    def rates(self) -> Table:
        """ERLE, and STOI in double talk, at sample rates from 8 to 48 kHz."""
        count, rows = self._count // 4 or 1, []
        alone, together = (self._simulator.scenes(count, person_from_s=joins) for joins in (None, _JOINS_S))
        for rate in tracked(self._progress, "rates", [8000, 16_000, 44_100, 48_000]):
            removed, scores = [], []
            for scene in (*alone, *together):
                microphone, reference, person = (resample(side, RATE, rate) for side in scene)
                output = _ours(self._with_echo("clean"), microphone, reference, sample_rate=rate)[2 * rate :]
                if person.any():
                    scores.append(quality.stoi(person[2 * rate :], output, rate))
                else:
                    removed.append(decibels(microphone[2 * rate :], output))
            rows.append([rate, np.mean(removed), f"{np.mean(scores):.3f}"])
        return Table(
            f"clean on the first {count} scenes, resampled", ["Rate", "Removed, dB", "Double talk: STOI"], rows
        )

    def long_call(self, minutes: int) -> Table:
        """ERLE over a long call, and the time to recover from each fault."""
        made = list(self._simulator.minutes(minutes))
        microphone, reference, person = (np.concatenate(side) for side in zip(*(m.scene for m in made), strict=True))
        heard, alone, rows = _levels_db(microphone), _levels_db(person) < -120, []
        for name in tracked(self._progress, "a long call", [name for name in self._cancellers if name != UNTOUCHED]):
            removed = heard - _levels_db(self._cancellers[name](microphone, reference))
            echoing = (alone & (heard > np.median(heard) - 15)).reshape(minutes, -1)
            leaking = echoing & (removed.reshape(minutes, -1) < _LEAST_ERLE_DB)
            back = [
                _recovery_s(leaks[-(-minute.over // _WINDOW) :]) for minute, leaks in zip(made, leaking, strict=True)
            ]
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
        """CPU time for each 10 ms of audio."""
        scene = self._simulator.scenes(1, person_from_s=_JOINS_S)[0]
        pairs, sides = np.c_[scene.microphone, scene.reference].reshape(-1, HOP, 2), scene[:2]
        makers: dict[str, Callable[[], Any]] = {
            "clean with a reference": lambda: map(Cleaner(self._with_echo("clean"), **_PAIR).push, pairs),
            "vad with a reference": lambda: map(Pipeline(self._with_echo("vad"), **_PAIR).push, pairs),
        }
        if "aec3" in self._cancellers:
            makers["aec3"] = lambda: map(aec3_stream(), *(side.reshape(-1, HOP) for side in sides))
        rows = [*micros_per_hop(makers, len(scene.microphone)).items()]
        return Table("Pushes at 16 kHz on one core", ["Stream", "µs per 10 ms"], rows)

    def _alone(self, kind: str, scenes: Sequence[Scene]) -> Table:
        def score(scene: Scene, output: Samples, frames: Frames | None = None) -> list[float]:
            frames = frames or extract(output, "vad", sample_rate=RATE)
            late, speech = frames.times >= SETTLED / RATE, frames["speech"] > 0.5
            starts = [event.time >= SETTLED / RATE for event in frames.events if event.type == "speech_start"]
            erle_db = decibels(scene.microphone[SETTLED:], output[SETTLED:])
            return [erle_db, speech[late].sum(), late.sum(), sum(starts), speech[~late].mean(), not all(starts)]

        def gated(scene: Scene) -> list[float]:
            frames = extract(np.c_[scene[:2]], self._with_echo("vad"), sample_rate=RATE, **_PAIR)
            return score(scene, self._cancellers[CANCELLER](*scene[:2]), frames)

        rows, scores = [], self._scores(f"{kind} echo", scenes, score)
        for name, values in {**scores, GATED: np.array([*map(gated, scenes)], float)}.items():
            erle_db, speech, frames, starts, early, early_starts = values.mean(axis=0)
            hourly = f"{starts / frames * 3600 * RATE / HOP:.0f}"
            rows.append(
                [name, erle_db, f"{100 * speech / frames:.2f}", hourly, 100 * early, f"{100 * early_starts:.0f}"]
            )
        header = [
            "Canceller",
            "Removed, dB",
            "Called speech, %",
            "False starts an hour",
            "First 2 s: speech, %",
            "A start, %",
        ]
        return Table(f"Echo alone, {len(scenes)} {kind} recordings", header, rows)

    def _scores(
        self, task: str, scenes: Sequence[Scene], score: Callable[[Scene, Samples], Sequence[float]]
    ) -> dict[str, NDArray[Any]]:
        """For each canceller, a row for each scene."""
        rows = [
            [score(scene, cancel(scene.microphone, scene.reference)) for cancel in self._cancellers.values()]
            for scene in tracked(self._progress, task, scenes)
        ]
        return dict(zip(self._cancellers, np.swapaxes(np.array(rows, float), 0, 1), strict=True))

    def _with_echo(self, preset: str, **settings: float) -> Config:
        config = load_config(preset)
        return config.but(stages=[self._suppressor.but(**settings), *config.stages])


def _ours(config: Config, microphone: Samples, reference: Samples, **options: Any) -> Samples:
    return clean(np.c_[microphone, reference], config, **_PAIR, **{"sample_rate": RATE, **options})


def _onset_delay_s(pipe: Pipeline, audio: Samples, onset: int) -> float:
    """The seconds of audio past `onset` that were pushed when `speech_start` came. An earlier one is ignored."""
    pipe.push(audio[:onset])
    for end in range(onset + HOP, min(onset + 2 * RATE, len(audio)), HOP):
        if any(event.type == "speech_start" for event in pipe.push(audio[end - HOP : end]).events):
            return (end - onset) / RATE
    return np.inf


def _levels_db(samples: Samples) -> NDArray[Any]:
    windows = samples.reshape(-1, _WINDOW)
    return 10 * np.log10(np.einsum("ij,ij->i", windows, windows).astype(float) / _WINDOW + 1e-20)


def _recovery_s(leaks: NDArray[np.bool_]) -> float:
    """The time until the last quarter second, of the next ten seconds, whose ERLE is under 20 dB."""
    return float(np.flatnonzero(leaks[: 10 * RATE // _WINDOW]).max(initial=-1) + 1) * _WINDOW / RATE
