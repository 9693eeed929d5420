"""The array's tables. Each public method of `Comparison` gives one."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import signal

from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.corpus.public.layout import folder_of
from streamfront.lab.evaluation.array import peers, rooms
from streamfront.lab.evaluation.array.test_sets import LEAD_S, Scene, scene
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.listener.running import Cue
from streamfront.lab.evaluation.listener.test_sets import Sources, trimmed
from streamfront.lab.evaluation.phrases import test_sets as phrases
from streamfront.lab.evaluation.quality import stoi
from streamfront.lab.evaluation.running import micros_per_hop
from streamfront.lab.evaluation.tables import Table
from streamfront.lab.evaluation.transcription import wer
from streamfront.listener import Listener
from streamfront.recordings.cleaning import clean
from streamfront.turns.events import ListenerEvent
from streamfront.wake.phrase import Phrase

_RECOGNISER = "facebook/wav2vec2-base-960h"
_WAYS: dict[str, dict[str, Any]] = {
    "One microphone": {"channel": 0},
    "The mix": {"array": False},
    "Ours": {"array": True},
}
_PEERS = {"Delay and sum": peers.delay_and_sum, "Offline WPE and MVDR": peers.wpe_and_mvdr}
_SYSTEMS = "One microphone", "The mix", *_PEERS, "Ours"
_COLUMNS = {
    "Quiet": ("four", "quiet"),
    "Noise": ("four", "noise"),
    "Diffuse noise": ("four", "diffuse noise"),
    "Television": ("four", "television"),
    "Walking, television": ("walking", "television"),
    "Two, office, television": ("office", "television"),
}
_WAKE_ROOMS = {"Four": "four", "Two": "two", "Two, office": "office", "Two, lecture room": "lecture"}
_SENTENCE_S, _TALK_EVERY = (3, 7), 12


@dataclass(frozen=True)
class Comparison:
    """`count` is the scenes in each condition."""

    data: Path
    sources: Sources
    count: int
    seed: int
    progress: Progress

    def words(self) -> Table:
        recogniser, (sentences, texts) = wer.transcriber(_RECOGNISER), self._sentences
        heard = []
        for kind, condition in tracked(self.progress, "transcribing", [*_COLUMNS.values()]):
            scenes = [*self._scenes(kind, condition, [[one] for one in sentences])]
            heard.append({name: recogniser.transcribe([_request(name, one) for one in scenes]) for name in _SYSTEMS})
        rows, count = wer.wer_rows(recogniser, texts, heard, self.seed)
        title = (
            f"wav2vec2's errors on a request, % of {count} words, and the 95% interval of the change from the first row"
        )
        return Table(title, ["", *_COLUMNS], rows)

    def cleaning(self) -> Table:
        columns = []
        for kind, condition in tracked(self.progress, "cleaning", [*_COLUMNS.values()]):
            scenes = [*self._scenes(kind, condition, [[one] for one in self._sentences[0]])]
            columns.append([np.mean([_stoi(name, one) for one in scenes]) for name in _SYSTEMS])
        rows = [
            [name, *(f"{value:.3f}" for value in row)]
            for name, row in zip(_SYSTEMS, np.transpose(columns), strict=True)
        ]
        return Table(
            "STOI of `clean` against the dry speech. Only the peers are told when it begins", ["", *_COLUMNS], rows
        )

    def wakes(self) -> Table:
        found = {}
        for text, paths in phrases.typed(phrases.sayings_in(self.data, None)).items():
            scripts = [[one] for one in phrases.some(paths, self.count)]
            scenes = (self._scenes(kind, "television", scripts, down_db=3) for kind in _WAKE_ROOMS.values())
            found[text] = np.array(
                [
                    [[_wakes(one.microphones, Phrase(text), way, LEAD_S) for way in _WAYS.values()] for one in room]
                    for room in tracked(self.progress, text, [*scenes])
                ]
            )
        found["All"] = np.concatenate([*found.values()], axis=1)
        rows = [
            [
                text,
                len(counts[0]),
                *(" / ".join(map(str, room)) for room in np.count_nonzero(counts, axis=1)),
                int((counts[..., -1] > 1).sum()),
            ]
            for text, counts in found.items()
        ]
        title = "Sayings heard with a television 3 dB down: by one microphone / the mix / ours"
        return Table(title, ["Typed phrase", "Sayings", *_WAKE_ROOMS, "Ours, twice"], rows)

    def false_wakes(self) -> Table:
        talk, rng = phrases.talk_in(self.data)[::_TALK_EVERY], np.random.default_rng(self.seed)
        wake = [Phrase(text) for text in phrases.typed(phrases.sayings_in(self.data, None))]
        counts = np.zeros(len(_WAYS), np.int64)
        for part in tracked(self.progress, "false wakes", np.array_split(np.array(talk), self.count)):
            dry = np.concatenate([*phrases.heard(part)])
            heard = rooms.heard_at(dry, self._room("four", rng).places[1]).T
            heard = heard * np.float32(dry.std() / heard.std()) + 1e-4 * rng.standard_normal(heard.shape, np.float32)
            counts += [_wakes(heard, wake, way, sensitivity=0.8) for way in _WAYS.values()]
        title = f"False wakes of {len(wake)} phrases in {phrases.hours(talk):.1f} h of far talk, at sensitivity 0.8"
        return Table(title, [*_WAYS], [counts.tolist()])

    def colleague(self) -> Table:
        rows = []
        for kind, condition in ("four", "quiet"), ("four", "noise"), ("walking", "quiet"), ("office", "quiet"):
            rng, voices = np.random.default_rng(self.seed), self.sources.voices
            pairs = [[voices[at] for at in rng.choice(len(voices), 2, replace=False)] for _ in range(self.count)]
            scripts: list[list[Samples | float]] = [[self.sources.phrase(one, 0.8, rng), 0.3] for one, _ in pairs]
            for script, pair in zip(scripts, pairs, strict=True):
                for voice in pair * 2:
                    script += self.sources.phrase(voice, 2.5, rng), 1.5
            scenes = [*self._scenes(kind, condition, scripts, down_db=10, colleague=(4, 8))]
            shares = (np.array([_turns_heard(one, way) for one in scenes]) for way in _WAYS.values())
            cells = (
                f"{100 * np.mean(one[:, ::2] > 0.7):.0f} / {100 * np.mean(one[:, 1::2] > 0.3):.0f}" for one in shares
            )
            rows.append([f"{kind}, {condition}", *cells])
        title = (
            "Turns heard with follow_talker=True, %: the person's / a colleague's, as loud and from another direction"
        )
        return Table(title, ["", *_WAYS], rows)

    def recordings(self) -> Table:
        """With no dry speech for the second, its truth is the first microphone with nobody else speaking."""
        kinect, five = self._folder("kinect"), self._folder("five-microphones")
        four = np.column_stack([_read(path) for path in sorted(kinect.glob("*_c?.wav"))])
        close = _read(next(kinect.glob("*_sync.wav")))
        lag = signal.correlate(close, four[:, 0]).argmax() - len(four) + 1
        cases = {"A Kinect's four, against a close microphone": (four, np.roll(close, -lag)[: len(four)])}
        alone = _read(five / "REC_y_targetSourceOnly.wav")[:, 0]
        for snr in 25, 0:
            cases[f"Five, a second talker, babble at {snr} dB"] = _read(five / f"REC_y_SNR_{snr}dB.wav"), alone
        scenes = {name: Scene(*case, [(0.25, len(case[1]) / RATE)]) for name, case in cases.items()}
        rows = [[name, *(f"{_stoi(system, one):.3f}" for system in _SYSTEMS)] for name, one in scenes.items()]
        return Table("STOI of `clean` on real recordings", ["", *_SYSTEMS], rows)

    def cost(self) -> Table:
        (one,) = self._scenes("four", "television", [[self._sentences[0][0]]])
        rows = []
        for wake in None, "hey toaster", "okay_nabu":
            for echo in False, True:
                audio = np.c_[one.microphones, 0.1 * np.roll(one.microphones[:, 0], -800)] if echo else one.microphones
                options = {"wake": wake, "channels": audio.shape[1], "reference_channel": 4 if echo else None}
                makers = {
                    name: functools.partial(Listener, **options, **_WAYS[name]) for name in ("One microphone", "Ours")
                }
                runs = {name: functools.partial(_pushes, make, audio) for name, make in makers.items()}
                alone, ours = micros_per_hop(runs, len(audio)).values()
                delays = [make()._pipe.latency_ms for make in makers.values()]
                rows.append(
                    [
                        wake or "none",
                        "yes" if echo else "no",
                        round(alone),
                        round(ours),
                        ours / alone,
                        delays[1] - delays[0],
                    ]
                )
        header = ["Wake word", "Reference", "One microphone", "Four", "Ratio", "Delay added, ms"]
        return Table("A listener's CPU time, in µs for 10 ms", header, rows)

    @functools.cached_property
    def _sentences(self) -> tuple[list[Samples], list[str]]:
        pairs = zip(*wer.read_utterances(self.data / "read-speech/test"), strict=True)
        fitting = [(trimmed(one), text) for one, text in pairs if _SENTENCE_S[0] < len(one) / RATE < _SENTENCE_S[1]]
        chosen = [fitting[at] for at in np.random.default_rng(self.seed).permutation(len(fitting))[: self.count]]
        return [one for one, _ in chosen], [text for _, text in chosen]

    def _folder(self, name: str) -> Path:
        if not (folder := folder_of(self.data, "test", "arrays") / name).is_dir():
            raise EvaluationError(f"{self.data} lacks the source {name}; `streamfront data` lays it out")
        return folder

    def _room(self, kind: str, rng: Generator) -> rooms.Room:
        if kind in ("office", "lecture"):
            return rooms.aachen_room(self._folder("aachen-pairs"), kind, rng)
        layout = rooms.PAIR if kind == "two" else rooms.LINE if rng.random() < 0.5 else rooms.CIRCLE
        return rooms.living_room(layout, rng, with_walk=kind == "walking")

    def _scenes(
        self, kind: str, condition: str, scripts: Sequence[Sequence[Samples | float]], **options: Any
    ) -> Iterator[Scene]:
        for number, script in enumerate(scripts):
            rng = np.random.default_rng([self.seed, number])
            yield scene(self.sources, self._room(kind, rng), script, condition, rng, **options)


def _read(path: Path) -> Samples:
    return np.asarray(soundfile.read(path, dtype="float32")[0])


def _pushes(make: Callable[[], Listener], audio: Samples) -> Iterator[list[ListenerEvent]]:
    return map(make().push, np.array_split(audio, len(audio) // (2 * HOP)))


def _input(system: str, one: Scene) -> tuple[Samples, dict[str, Any]]:
    """What the listener or the cleaner is given, and how it is to take it."""
    if system in _PEERS:
        return _PEERS[system](one.microphones, round(one.spans[0][0] * RATE))[:, None], {}
    return one.microphones, _WAYS[system]


def _request(system: str, one: Scene) -> Samples:
    """The audio of a turn that a button holds open for as long as the person speaks."""
    audio, options = _input(system, one)
    listener, (start, end) = Listener(push_to_talk=True, channels=audio.shape[1], **options), one.spans[0]
    before, during, after = np.split(audio, [round(start * RATE), round((end + 0.2) * RATE)])
    listener.push(before)
    listener.start_turn()
    listener.push(during)
    listener.end_turn()
    requests = [event.utterance for event in listener.push(after) if event.type == "turn_end" and event.utterance]
    return requests[0].audio if requests else np.zeros(RATE, np.float32)


def _stoi(system: str, one: Scene) -> float:
    audio, options = _input(system, one)
    spoken = slice(*(round(time * RATE) for time in one.spans[0]))
    return stoi(one.dry[spoken], clean(audio, sample_rate=RATE, **options)[spoken], RATE)


def _wakes(audio: Samples, wake: Any, way: dict[str, Any], since_s: float = 0, **options: Any) -> int:
    """It is sent back to sleep each second, as if no request had followed."""
    listener, count = Listener(wake=wake, channels=audio.shape[1], follow_talker=False, **way, **options), 0
    for second in np.array_split(audio, len(audio) // RATE):
        count += sum(event.type == "wake" and event.time > since_s for event in listener.push(second))
        listener.sleep()
    return count


def _turns_heard(one: Scene, way: dict[str, Any]) -> list[float]:
    """The share of each turn after the wake word that lies in a request."""
    word, *turns = one.spans
    listener = Listener(
        wake=Cue(word[1], 0.3), follow_talker=True, follow_up_s=60, channels=one.microphones.shape[1], **way
    )
    events = listener.push(one.microphones) + listener.flush()
    heard = [event.utterance for event in events if event.type == "turn_end" and event.utterance]
    return [
        sum(max(min(each.end, end) - max(each.start, start), 0) for each in heard) / (end - start)
        for start, end in turns
    ]
