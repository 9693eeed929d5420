"""Scenes that `fit_proximity.py` learns from: a wake word, what people near the device then say, and a television."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import happens, in_measured_room, pick, whispered, white
from streamfront.lab.corpus.mixing import Samples, at_level, at_snr, excerpt
from streamfront.lab.corpus.speakers import read_speech, training_speakers
from streamfront.lab.evaluation.listener.test_sets import LEVEL_DB, Scene, Sources


class Household(NamedTuple):
    scene: Scene
    """Its spans are what follows the word."""
    word: tuple[float, float]
    television: str
    """It speaks "always", only "between" the people, or there is "none"."""


class Simulator(NamedTuple):
    sources: Sources
    voices: Sequence[Samples]

    @classmethod
    def of(cls, data: Path) -> Self:
        """Training rooms and noises, and the training speakers that the speaker network has not heard."""
        voices = [read_speech(paths, 20) for paths in training_speakers(data, held_out=True)]
        return cls(Sources.read(data, None, for_tuning=True), [voice for voice in voices if len(voice) > 4 * RATE])

    def household(self, rng: Generator) -> Household:
        person, second, *others = (self.voices[n] for n in rng.choice(len(self.voices), 4, replace=False))
        room, drr_db = pick(rng, self.sources.rooms), rng.uniform(-2, 14) if happens(rng, 0.85) else rng.uniform(14, 30)
        television = str(rng.choice(["always", "between", "none"], p=[0.62, 0.18, 0.2]))
        down_db = rng.uniform(4, 12) if happens(rng, 0.7) else rng.uniform(10, 22)
        leeway_db = down_db - 4 if television == "always" else 16  # how much quieter a person can be, and stand out
        sounds: list[tuple[float, Samples]] = []

        def say(voice: Samples, start: float, seconds: float, louder_db: float = 0, drier_db: float = 0) -> float:
            dry = self.sources.phrase(voice, seconds, rng)
            place = pick(rng, self.sources.rooms) if drier_db else room
            sounds.append((start, _heard(dry, place, drr_db + drier_db, LEVEL_DB + louder_db)))
            return start + len(dry) / RATE

        if (at := rng.uniform(0.6, 5)) > 2 and happens(rng, 0.2 if television == "always" else 0.45):
            say(pick(rng, [person, second]), 0, at - rng.uniform(0.1, 1), rng.normal(-2, 2))  # people were talking
        word = at, say(person, at, rng.uniform(0.5, 1))
        spans, gaps, at = [], [(0.2, word[0] - 0.3)] * happens(rng, 0.4), word[1]
        for number in range(2):
            gap = rng.uniform(0.05, 1.5) if not number and happens(rng, 0.6) else rng.uniform(1.5, 4)
            voice, louder_db, drier_db = person, rng.normal(-1, 2), 0.0
            if happens(rng, 0.15 + 0.3 * number):
                voice, louder_db, drier_db = second, rng.normal(-0.5, 2.5), rng.normal(0, 2.5)
            elif leeway_db > 6 and happens(rng, 0.25):
                voice, louder_db = whispered(person, rng), -rng.uniform(4, leeway_db + 4)
            elif leeway_db > 6 and happens(rng, 0.35):
                louder_db, drier_db = -rng.uniform(5, leeway_db), -rng.uniform(0, 5) * happens(rng, 0.5)
            gaps.append((at + 0.4, at + gap - 0.3))
            spans.append((at + gap, at := say(voice, at + gap, rng.uniform(0.5, 2.5), louder_db, drier_db)))

        length, far_db = int((at + 2.5) * RATE), min(rng.uniform(-9, 3), drr_db - rng.uniform(1, 5))
        if television == "always" and down_db > 8 and happens(rng, 0.2):  # only its level tells it apart
            far_db = drr_db
        readers, far_room = others[: 1 + happens(rng, 0.5)], pick(rng, [room, *[pick(rng, self.sources.rooms)] * 2])
        programme = np.concatenate([excerpt(pick(rng, readers), 5 * RATE, rng) for _ in range(5)])
        for start, end in {"always": [(0, at + 2.5)], "between": [*gaps, (at + 0.6, at + 2.5)], "none": []}[television]:
            if len(dry := programme[int(start * RATE) : max(int(end * RATE), 0)]) > RATE // 2:
                sounds.append((start, _heard(dry, far_room, far_db, LEVEL_DB - down_db)))
        return Household(self._mixed(sounds, length, spans, word[1], rng), word, television)

    def _mixed(self, sounds: Sequence[Any], length: int, spans: list[Any], woken_s: float, rng: Generator) -> Scene:
        """With noise, and at times the echo of a song, or of a reply that begins after the word."""
        snr_db = rng.uniform(5, 20) if happens(rng, 0.2) else rng.uniform(20, 45)
        microphone = at_snr(excerpt(pick(rng, self.sources.noises), length, rng), 10 ** (LEVEL_DB / 10), snr_db)
        for start, sound in sounds:
            microphone[int(start * RATE) :][: len(sound)] += sound[: length - int(start * RATE)]
        scene = Scene(np.float32(microphone + white(rng, length) * 10 ** (-75 / 20)), spans)
        if not happens(rng, 0.3):
            return scene
        played = self.sources.playback("song" if (is_song := happens(rng, 0.3)) else "reply", rng)
        if not is_song:
            begins = int((woken_s + rng.uniform(0, 2)) * RATE)
            played[:begins] = played[begins + int(rng.uniform(2, 10) * RATE) :] = 0
        return self.sources.with_echo(scene, played, rng.uniform(-5, 10), rng)


def _heard(dry: Samples, response: Samples, drr_db: float, level_db: float) -> Samples:
    direct, reflected = np.linalg.norm(response[: RATE // 200]), np.linalg.norm(response[RATE // 200 : RATE // 2])
    wet = in_measured_room(np.pad(dry, (0, RATE // 2)), response, float(direct / reflected) / 10 ** (drr_db / 20))
    return at_level(wet, level_db, RATE)
