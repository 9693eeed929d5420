"""The listener's tables. Each method of `Comparison` gives one."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.effects import pick
from streamfront.lab.corpus.mixing import Samples, at_level
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.evaluation.echo.test_sets import recorded
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.listener.household import TRIALS, Household
from streamfront.lab.evaluation.listener.running import (
    SLACK_S,
    Cue,
    Heard,
    bare_wakes,
    holds,
    listen,
    of_type,
    peers_in_a_chain,
    requests_in,
)
from streamfront.lab.evaluation.listener.test_sets import LEVEL_DB, Scene, Sources
from streamfront.lab.evaluation.running import micros_per_hop
from streamfront.lab.evaluation.tables import Table
from streamfront.listener import Listener
from streamfront.wake.microwakeword import BUILT_IN

_OFFER_S, _INTERRUPTION_S = 0.45, 1.3
_FALSE_WAKE_S = 8  # of each kind of sound, for each scene that the other tables have

# The other voice's level and direct-to-reverberant ratio, and the change in the person's level after the word.
_OTHERS = {"Television 5 dB down": (-5, -2, 0), "Person 12 dB down": (-5, -2, -12), "Colleague as near": (-3, 8, 0)}
"""The colleague is shut out only by `follow_talker=True`, and so is tried with that."""


@dataclass(frozen=True)
class Comparison:
    """`count` is the number of scenes in each condition."""

    data: Path
    sources: Sources
    count: int
    seed: int
    progress: Progress

    def wake(self) -> Table:
        """Wake words hit, and what follows a hit."""
        rows: list[list[object]] = []
        for condition in ("Quiet", "Noise at 0 dB", "Own song, 10 dB louder", "Own reply, 10 dB louder"):
            hits = []
            for rng, word, saying in self._sayings(condition):
                scene = self.sources.scene([3.0, saying, 1.3], rng, 0 if "Noise" in condition else 30)
                if "Own" in condition:
                    played = self.sources.playback("song" if "song" in condition else "reply", rng)
                    scene = self.sources.with_echo(scene, played, 10, rng)
                heard = listen(scene, wake=word, reply=(0, np.inf) if "reply" in condition else None)
                wakes, turns = of_type(heard, "wake"), of_type(heard, "turn_end")
                hits.append([bool(bare_wakes([word], scene.microphone)), bool(wakes), len(wakes) > 1, bool(turns)])
            rows.append([condition, *_percent(hits)])
        header = ["Condition", "Bare engine", "Listener", "Woke twice", "The word alone gave a request"]
        return Table(f"Wake words hit, % of {self.count} sayings", header, rows)

    def same_breath(self) -> Table:
        """Where a request's audio begins, when it follows the wake word after 50 ms."""
        rows = []
        for name, is_word in (("A phrase", False), ("One word", True)):
            errors = []
            for rng, word, saying in self._sayings(name):
                voice = pick(rng, self.sources.voices)
                request = pick(rng, self.sources.short_words) if is_word else self.sources.phrase(voice, 1.5, rng)
                scene = self.sources.scene([1.5, saying, 0.05, request, 1.2], rng)
                heard = listen(scene, wake=word, follow_talker=False)  # the two recordings have different voices
                if of_type(heard, "wake"):
                    requests = requests_in(heard)
                    errors.append(requests[-1].audio_start - scene.spans[1][0] if requests else np.inf)
            late = np.array(errors)
            rows.append([name, len(late), *_percent(np.c_[late < np.inf, late <= SLACK_S, late < -0.2])])
        header = ["Request", "Hits", "Heard, %", "Whole, %", "With over 0.2 s of the wake word, %"]
        return Table("A request in the same breath as the wake word", header, rows)

    def false_wakes(self) -> Table:
        """False wakes of all the built-in words together."""
        words, length, rows = [*BUILT_IN], self.count * _FALSE_WAKE_S * RATE, []
        kinds = {"Speech": self.sources.voices, "Music": self.sources.music, "Sounds": self.sources.sounds}
        for name in tracked(self.progress, "false wakes", [*kinds]):
            share = length // len(kinds[name])
            audio = np.concatenate([at_level(one[: max(share, 4 * RATE)], LEVEL_DB, RATE) for one in kinds[name]])
            ours = of_type(listen(Scene(audio, []), wake=words), "wake")
            rows.append([f"{name}, {len(audio) / RATE / 60:.0f} min", len(bare_wakes(words, audio)), len(ours)])
        counts = np.zeros(2, int)
        for rng, word, saying in self._sayings("its own voice") if self.sources.wake_words else ():
            before = self.sources.playback("reply", rng)[: int(rng.choice([0, 0.5, 3]) * RATE)]
            played = np.r_[np.zeros(RATE, np.float32), before, at_level(saying, -26, RATE), np.zeros(RATE, np.float32)]
            scene = self.sources.with_echo(self.sources.scene([len(played) / RATE], rng, 35), played, 10, rng)
            counts += len(bare_wakes([word], scene.microphone)), len(of_type(listen(scene, wake=word), "wake"))
        rows += [[f"Its own voice says the word, {self.count} times", *counts]] if self.sources.wake_words else []
        return Table("False wakes", ["In", "Bare engine", "Listener"], rows)

    def requests(self) -> Table:
        """Requests of two or three phrases, with hesitations of 0.2 to 2.5 s between."""
        rows = []
        for name, snr_db, echo in (
            ("Quiet", 25, False),
            ("Noise at 10 dB", 10, False),
            ("Over its own song", 25, True),
        ):
            scores = []
            for rng in self._draws(name):
                script: list[Samples | float] = [2.0]
                voice = pick(rng, self.sources.voices)
                for _ in range(rng.integers(2, 4)):
                    script += [self.sources.phrase(voice, rng.uniform(0.8, 2), rng), rng.uniform(0.2, 2.5)]
                scene = self.sources.scene([*script[:-1], 1.5], rng, snr_db)
                scene = self.sources.with_echo(scene, self.sources.playback("song", rng), 0, rng) if echo else scene
                scores.append(_request_scores(listen(scene), scene.spans[0][0], scene.spans[-1][1]))
            whole, offered, wait_s = np.transpose(scores)
            rows.append([name, *_percent(np.c_[whole, offered]), f"{np.nanmean(wait_s):.2f}"])
        header = ["Condition", "Whole, %", f"Offered within {_OFFER_S} s, %", "Mean wait for turn_end, s"]
        return Table(f"{self.count} requests with hesitations of up to 2.5 s", header, rows)

    def interruptions(self) -> Table:
        """Speech over a reply whose echo is from 0 to 10 dB louder than the person, and that echo alone."""
        outcomes: dict[str, list[list[bool]]] = {}
        for name in ("A sentence", "A short word", "The echo alone", "The echo alone, in patches"):
            for rng in self._draws(name):
                voice = pick(rng, self.sources.voices)
                said = pick(rng, self.sources.short_words) if "word" in name else self.sources.phrase(voice, 3, rng)
                scene = self.sources.scene([10.0] if "echo" in name else [rng.uniform(2, 4), said, 1.2], rng)
                scene = self.sources.with_echo(
                    scene, self.sources.playback("reply", rng, voice), rng.uniform(0, 10), rng, "patches" in name
                )
                outcomes.setdefault(name, []).append(_reply_outcome(scene))
        if (self.data / "echo").is_dir():
            scenes = [Scene(one.microphone, [], one.reference) for one in recorded(self.data, "farend_singletalk")]
            outcomes["The echo alone, on real devices"] = [*map(_reply_outcome, scenes)]
        header = ["Over a reply", "Scenes", "Turns it down", "Interrupts", f"Within {_INTERRUPTION_S} s", "Handed over"]
        return Table("Speech over a reply, %", header, [[name, len(s), *_percent(s)] for name, s in outcomes.items()])

    def television(self) -> Table:
        """The person says one word that wakes the listener, and then takes turns with another voice."""
        rows = []
        for (name, levels), opener in itertools.product(_OTHERS.items(), ("The other", "The person", "Nobody")):
            kept, through = np.transpose([self._dialogue(*levels, opener, rng) for rng in self._draws(name)])
            rows.append([name, opener, 100 * kept.mean(), 100 * through.mean()])
        header = ["", "Heard before the word", "Person kept", "Other let through"]
        return Table(f"After a wake word, % of {2 * self.count} turns each", header, rows)

    def household(self) -> Table:
        """A television that never pauses, a second person, sounds that are no speech, and a stream's first playback."""
        rows = [
            [scene, right, *_percent([[trial(Household(self.sources, rng))] for rng in self._draws(scene)])]
            for scene, right, trial in TRIALS
        ]
        return Table(f"In a household, % of {self.count} scenes", ["Scene", "Right", "%"], rows)

    def cost(self) -> Table:
        """CPU time with a reference, while a reply plays and a person speaks for half of the time, or all of it."""
        rng, rows = np.random.default_rng(self.seed), []
        for name, script in (("Half of the time", [3.0, 3]), ("All of the time", [0.0, 6])):
            speech = np.resize(pick(rng, self.sources.voices), int(script[1] * RATE))
            scene = self.sources.with_echo(
                self.sources.scene([script[0], speech], rng), self.sources.playback("reply", rng), 0, rng
            )
            micros = _micros(scene)
            rows.append([name, *micros, f"{micros[1] / micros[0]:.2f}"])
        header = ["Speech", "Listener", "AEC3, Silero and the engine", "Times as fast"]
        return Table("µs for 10 ms, in pushes of 10 ms on one core", header, rows)

    def _draws(self, task: str) -> Iterator[Generator]:
        return (np.random.default_rng([self.seed, n]) for n in tracked(self.progress, task, range(self.count)))

    def _sayings(self, task: str) -> Iterator[tuple[Generator, str, Samples]]:
        """The words take turns, and so do each one's recordings."""
        words = [*self.sources.wake_words]
        if not words or not {*words} <= {*BUILT_IN}:
            raise EvaluationError(f"this needs --wake-words: a folder of folders named from {', '.join(BUILT_IN)}")
        for number, rng in enumerate(self._draws(task)):
            sayings = self.sources.wake_words[word := words[number % len(words)]]
            yield rng, word, sayings[number // len(words) % len(sayings)]

    def _dialogue(
        self, other_db: float, drr_db: float, later_db: float, opener: str, rng: Generator
    ) -> tuple[float, float]:
        """The shares of the person's turns, and of the other's, that lie mostly within some request's speech."""
        sources = self.sources
        person, other = (sources.voices[number] for number in rng.choice(len(sources.voices), 2, replace=False))
        word = sources.phrase(person[:RATE], 0.75, rng)
        lines = [
            sources.phrase(voice[RATE:], rng.uniform(1.2, 2.5), rng) for voice in (other, person, other, person, other)
        ]
        before: list[Samples | float] = [3.5]
        if opener == "The person":
            before = [0.3, sources.phrase(person[-3 * RATE :], 2, rng), 1.2]
        scene = sources.scene([*before, word, 1.0, lines[1], 5.5, lines[3], 5.0], rng, 30)
        microphone, (woken, *own) = scene.microphone.copy(), scene.spans[-3:]
        microphone[int((woken[1] + 0.8) * RATE) :] *= 10 ** (later_db / 20)
        track, theirs = np.zeros_like(microphone), []
        turns = [*zip(lines[::2], (0.3, own[0][1] + 1.2, own[1][1] + 1.2), strict=True)]
        for line, start in turns if opener == "The other" else turns[1:]:
            track[int(start * RATE) :][: len(line)] = line
            theirs.append((start, start + len(line) / RATE))
        microphone += sources.in_room(track, drr_db, LEVEL_DB + other_db, rng)
        heard = listen(Scene(microphone, []), wake=Cue(woken[1]), revise_s=0, follow_talker=drr_db > 0 or None)
        return _share_heard(own, heard), _share_heard(theirs[-2:], heard)


def _percent(flags: Sequence[Sequence[bool]] | np.ndarray) -> list[str]:
    return [f"{100 * share:.0f}" for share in np.mean(flags, axis=0)]


def _request_scores(heard: Sequence[Heard], start: float, end: float) -> tuple[bool, bool, float]:
    """Whether the last `turn_end` is whole, whether a `turn_pause` offered it in time, and the wait for the former."""
    last = of_type(heard, "turn_end")[-1:]
    offers = [one for one in of_type(heard, "turn_pause") if one.at <= end + _OFFER_S]
    return holds(last, start, end), holds(offers, start, end, kind="turn_pause"), last[0].at - end if last else np.nan


def _reply_outcome(scene: Scene) -> list[bool]:
    heard, start = listen(scene, reply=(0, np.inf)), scene.spans[0][0] if scene.spans else np.inf
    interruptions = of_type(heard, "interruption")
    in_time = any(start < one.at <= start + _INTERRUPTION_S for one in interruptions)
    dropped = [one.event.utterance for one in of_type(heard, "turn_dropped") if one.event.utterance]
    handed_over = not interruptions and any(word.end > start for word in dropped)
    return [bool(of_type(heard, "turn_start")), bool(interruptions), in_time, handed_over]


def _share_heard(spans: Sequence[tuple[float, float]], heard: Sequence[Heard]) -> float:
    requests = requests_in(heard)
    covered = (
        sum(max(min(end, r.end) - max(start, r.start), 0) for r in requests) / (end - start) for start, end in spans
    )
    return float(np.mean([share > 0.5 for share in covered]))


def _micros(scene: Scene, word: str = "okay_nabu") -> list[float]:
    hops = np.c_[scene.microphone, scene.reference].reshape(-1, HOP, 2)
    streams = {
        "ours": lambda: map(Listener(wake=word, channels=2, reference_channel=1).push, hops),
        "peers": lambda: peers_in_a_chain(word, scene),
    }
    return [*micros_per_hop(streams, len(scene.microphone)).values()]
