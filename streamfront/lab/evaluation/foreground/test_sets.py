"""The test set for `foreground`: a person takes turns with a television or a colleague, in one room."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.mixing import Samples, at_level, excerpt
from streamfront.lab.corpus.rooms import room_files
from streamfront.lab.corpus.speakers import files_by_speaker, read_speech, training_speakers
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise, read_folder

LEVEL_DB = -26

_ROUNDS = 3
_PERSON_S, _OTHER_S, _LONGEST_S = 6.5, 4.5, 40
_FIRST_TURN_S, _WORD_S = 2.5, 0.7
_LOUDSPEAKER = signal.butter(2, [120, 7000], "bandpass", fs=RATE, output="sos")


class Scene(NamedTuple):
    """Who is where. Levels are over the person's first turn, and DRR is the ratio of direct to reverberant sound."""

    other_db: float = -5
    television_drr_db: tuple[float, float] | None = -6, 2
    """With `None`, the other is a colleague, at the person's DRR."""
    person_drr_db: tuple[float, float] = 5, 15
    later_db: float = 0
    later_drr_db: float = 0
    """How the person's level and DRR change after their first turn."""
    other_first: bool = False
    unbroken: bool = False
    """Whether the other talks on through every pause, and under the person."""


class Condition(NamedTuple):
    snr_db: float = 30
    """Of the person's first turn."""
    echo: bool = False
    """Whether a reply plays throughout, and reaches the microphone as loud as the person."""
    rate: int = RATE
    word: bool = False
    """Whether the person's first turn is one word, which the program names as the voice to follow."""


SCENES = {
    "TV 5 dB down": Scene(),
    "TV speaks first": Scene(other_first=True),
    "TV never pauses": Scene(other_first=True, unbroken=True),
    "Person 12 dB down": Scene(later_db=-12, later_drr_db=-8),
    "Colleague as near": Scene(-3, None),
}
CONDITIONS = {
    "quiet": Condition(),
    "noise": Condition(snr_db=10),
    "echo": Condition(echo=True),
    "narrow": Condition(rate=8000),
    "word": Condition(word=True),
}


class Turn(NamedTuple):
    """From the first to the last of its speech, in frames of 10 ms."""

    start: int
    end: int
    person: bool


class Dialogue(NamedTuple):
    """A recording at 16 kHz. The turns to score are those after the person's first."""

    samples: Samples
    reference: Samples | None
    first: Turn
    turns: list[Turn]


@dataclass(frozen=True)
class Simulator:
    """Makes dialogues out of each speaker's speech, each room's impulse responses, and noises."""

    voices: Sequence[Samples]
    rooms: Sequence[Sequence[Samples]]
    noises: Sequence[Samples]

    @classmethod
    def of(cls, data: Path, *, for_tuning: bool = False) -> Simulator:
        """From the test speakers, rooms and noises of a data folder; or else from held-out training speakers."""
        tested = files_by_speaker([data / "read-speech/test", data / "voices/test"]).values()
        speakers = training_speakers(data, held_out=True) if for_tuning else tested
        voices = [speech for paths in speakers if len(speech := read_speech(paths, _LONGEST_S)) >= _OTHER_S * RATE]
        rooms = defaultdict(list)
        for path in room_files(data, held_out=not for_tuning):
            rooms[tuple(path.stem.split("_")[:3])].append(read_mono(path, RATE))
        if not rooms or sum(len(voice) >= _PERSON_S * RATE for voice in voices) < 2:
            raise EvaluationError(f"{data} needs a held-out room, and two test speakers with {_PERSON_S} s of speech")
        noises = read_folder(data / ("noise/train/ambient" if for_tuning else "noise/test"), RATE)
        return cls(voices, [room for room in rooms.values() for _ in room], noises)

    def dialogues(self, scene: Scene, condition: Condition, count: int, rng: Generator) -> Iterator[Dialogue]:
        """Those with enough speech take turns at being the person. No words of theirs are heard twice."""
        people = [number for number, voice in enumerate(self.voices) if len(voice) >= _PERSON_S * RATE]
        for person in np.resize(rng.permutation(people), count):
            others = [voice for number, voice in enumerate(self.voices) if number != person]
            yield self._dialogue(self.voices[person], others, scene, condition, rng)

    def _dialogue(
        self, person: Samples, others: Sequence[Samples], scene: Scene, condition: Condition, rng: Generator
    ) -> Dialogue:
        room, drr_db = effects.pick(rng, self.rooms), rng.uniform(*scene.person_drr_db)
        # Half of the televisions have a new speaker in each turn.
        cast = [effects.pick(rng, others) for _ in range(4 if scene.television_drr_db and rng.random() < 0.5 else 1)]
        (first, later, other), turns = _script(person, cast, scene, condition.word, rng)
        if scene.television_drr_db:
            other = signal.sosfilt(_LOUDSPEAKER, other).astype(np.float32)
        seat = effects.pick(rng, room)
        other_drr_db = rng.uniform(*scene.television_drr_db) if scene.television_drr_db else drr_db
        samples = (
            _heard(first, seat, drr_db, 0)
            + _heard(
                later,
                effects.pick(rng, room) if scene.later_drr_db else seat,
                drr_db + scene.later_drr_db,
                scene.later_db,
            )
            + _heard(other, effects.pick(rng, room), other_drr_db, scene.other_db)
        )
        samples = add_noise(samples, effects.pick(rng, self.noises), 10 ** (LEVEL_DB / 10), condition.snr_db, rng)
        reference = None
        if condition.echo:
            reference = excerpt(effects.pick(rng, others), len(samples), rng)
            delayed = np.pad(reference, (int(rng.uniform(0.02, 0.15) * RATE), 0))[: len(samples)]
            samples += _heard(delayed, effects.pick(rng, room), 10, 0)
        return Dialogue(samples, reference, turns[scene.other_first], turns[scene.other_first + 1 :])


def _script(
    person: Samples, cast: Sequence[Samples], scene: Scene, word: bool, rng: Generator
) -> tuple[Samples, list[Turn]]:
    """Dry tracks of the person's first turn, of their later turns and of the other, and all the turns in order."""
    lengths = np.r_[_WORD_S if word else _FIRST_TURN_S, rng.uniform(1, 3.5, _ROUNDS)] * RATE
    lengths[1:] *= min((len(person) - lengths[0]) / lengths[1:].sum(), 1)
    cuts = (np.r_[0, lengths.cumsum()] + rng.uniform(0, max(len(person) - lengths.sum(), 0))).astype(int)
    own = iter(np.split(person, cuts)[1:])
    tracks, turns, at = np.zeros((3, 60 * RATE), np.float32), [], 3 * RATE  # a canceller has this long to converge
    for number, is_person in enumerate([False] * scene.other_first + [True] + [False, True] * _ROUNDS):
        if is_person:
            piece, track = next(own), int(number > scene.other_first)
        else:
            voice, track = cast[number // 2 % len(cast)], 2
            piece = excerpt(voice, int(rng.uniform(2 if scene.unbroken else 1, 4) * RATE), rng)
            if scene.unbroken:  # it goes on under the person's next turn
                piece = excerpt(voice, 9 * RATE, rng)
        tracks[track, at : at + len(piece)] = piece * np.minimum(np.hanning(len(piece)) ** 0.5 * 40, 1)
        if scene.unbroken and not is_person:
            piece = piece[: int(rng.uniform(2, 4) * RATE)]
        speech = np.flatnonzero(activity(piece))
        start, end = (speech[0], speech[-1] + 1) if len(speech) else (0, len(piece) // HOP)
        turns.append(Turn(int(at // HOP + start), int(at // HOP + end), is_person))
        at += len(piece) + (0 if scene.unbroken else int(rng.uniform(0.3, 1.2) * RATE))
    return tracks[:, : at + RATE // 2], turns


def _heard(track: Samples, response: Samples, drr_db: float, level_db: float) -> Samples:
    """A track through a measured response whose reflections are scaled to this DRR, at this level over the person's."""
    return at_level(effects.at_drr(track, response, drr_db), LEVEL_DB + level_db, RATE)
