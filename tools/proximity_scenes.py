"""Scenes that `fit_proximity.py` learns from: a wake word, what people near the device then say, and a television."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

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
    kind: str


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
        room, drr_db, at = pick(rng, self.sources.rooms), rng.uniform(-2, 14), rng.uniform(0.6, 5)
        television = rng.choice(["always", "between", "none"], p=[0.6, 0.22, 0.18])
        down_db = rng.uniform(4, 12) if happens(rng, 0.7) else rng.uniform(10, 22)
        lines, kind = [], str(television)

        def say(voice: Samples, start: float, seconds: float, louder_db: float = 0, drier_db: float = 0) -> float:
            place = room if voice is person and not drier_db else pick(rng, self.sources.rooms)
            dry = self.sources.phrase(voice, seconds, rng)
            lines.append((start, _heard(dry, place, drr_db + drier_db, LEVEL_DB + louder_db)))
            return start + len(dry) / RATE

        if at > 2 and happens(rng, 0.25):  # people were talking before the word
            say(pick(rng, [person, second]), 0, at - rng.uniform(0.1, 1), rng.normal(-2, 2))
        word = at, say(person, at, rng.uniform(0.55, 1))
        spans, gaps, at = [], [(0.2, word[0] - 0.3)] * happens(rng, 0.4), word[1]
        for number in range(2):
            gap = rng.uniform(0.05, 1.5) if not number and happens(rng, 0.6) else rng.uniform(1.5, 3.5)
            voice, louder_db, drier_db = person, rng.normal(-1, 2), 0.0
            room_db = down_db - 4 if television == "always" else 16  # how much quieter they can be, and still stand out
            if happens(rng, 0.2 + 0.3 * number):
                voice, louder_db, drier_db, kind = second, rng.normal(-1, 2.5), rng.normal(0, 2.5), kind + " second"
            elif room_db > 6 and happens(rng, 0.25):
                voice, louder_db, kind = whispered(person, rng), -rng.uniform(4, room_db + 4), kind + " whisper"
                drier_db = 1e-3
            elif room_db > 6 and happens(rng, 0.35):
                louder_db, drier_db, kind = (
                    -rng.uniform(5, room_db),
                    -rng.uniform(0, 5) * happens(rng, 0.5),
                    kind + " soft",
                )
            gaps.append((at + 0.4, at + gap - 0.3))
            spans.append((at + gap, at := say(voice, at + gap, rng.uniform(0.5, 2.5), louder_db, drier_db)))
        length, far_db = int((at + 2.5) * RATE), min(rng.uniform(-9, 3), drr_db - rng.uniform(1, 5))
        programme = np.concatenate(
            [excerpt(pick(rng, others[: 1 + happens(rng, 0.5)]), 4 * RATE, rng) for _ in range(5)]
        )
        far_room = room if happens(rng, 0.3) else pick(rng, self.sources.rooms)
        for start, end in {"always": [(0, at + 2.5)], "between": [*gaps, (at + 0.6, at + 2.5)], "none": []}[television]:
            if end > start + 0.5:
                lines.append(
                    (
                        start,
                        _heard(programme[int(start * RATE) : int(end * RATE)], far_room, far_db, LEVEL_DB - down_db),
                    )
                )
        noise = excerpt(pick(rng, self.sources.noises), length, rng)
        microphone = at_snr(
            noise, 10 ** (LEVEL_DB / 10), rng.uniform(5, 20) if happens(rng, 0.2) else rng.uniform(20, 45)
        )
        for start, sound in lines:
            microphone[int(start * RATE) :][: len(sound)] += sound[: length - int(start * RATE)]
        scene = Scene(np.float32(microphone + white(rng, length) * 10 ** (-75 / 20)), spans)
        if happens(rng, 0.15):
            played = self.sources.playback(pick(rng, ["reply", "song"]), rng)
            played[: int(word[1] * RATE) * happens(rng, 0.6)] = 0
            scene, kind = self.sources.with_echo(scene, played, rng.uniform(-5, 10), rng), kind + " echo"
        return Household(scene, word, kind)


def _heard(dry: Samples, response: Samples, drr_db: float, level_db: float) -> Samples:
    direct, reflected = np.linalg.norm(response[: RATE // 200]), np.linalg.norm(response[RATE // 200 : RATE // 2])
    wet = in_measured_room(np.pad(dry, (0, RATE // 2)), response, float(direct / reflected) / 10 ** (drr_db / 20))
    return at_level(wet, level_db, RATE)
