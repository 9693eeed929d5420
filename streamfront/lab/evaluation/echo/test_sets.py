"""Test sets for echo cancellation: real devices, and simulated ones with held-out rooms and speakers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus import devices
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.effects import peaking_at, pick, white
from streamfront.lab.corpus.mixing import Samples, active_power, at_level
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.evaluation.noises import read_folder

SCENE_S = 12
SETTLED = 2 * RATE
"""The samples allowed for convergence. Figures leave them out."""

_PERSON_DB, _HISS_DB = -32, -75
_PPM = 100
_MINUTE = 60 * RATE


class Scene(NamedTuple):
    """A device's microphone and far-end reference signals, at 16 kHz."""

    microphone: Samples
    reference: Samples
    person: Samples
    """The near-end speech alone, as the microphone heard it."""


class Minute(NamedTuple):
    """One minute of a long call, which has one fault: a mute, clipping, or a jump in delay."""

    scene: Scene
    over: int
    """The sample at which the fault is over, or at which the delay jumps."""


class Simulator:
    """Simulated devices, with a delay of 20 to 400 ms, distortion, 100 ppm of clock drift and an echo path change."""

    def __init__(self, voices: Sequence[Samples], rooms: Sequence[Samples], seed: int) -> None:
        trimmed = [_trimmed(voice) for voice in voices]
        self._far, self._near = trimmed[::2], trimmed[1::2]  # one recording on both sides would be an echo
        self._rooms, self._seed = rooms, seed

    @classmethod
    def of(cls, data: Path, seed: int) -> Simulator:
        """A simulator on a data folder's test speakers and held-out rooms."""
        voices = read_folder(data / "read-speech/test", RATE) + read_folder(data / "voices/test", RATE)
        return cls(voices, read_rooms(data, held_out=True), seed)

    def scenes(
        self, count: int, *, person_from_s: tuple[float, float] | None, echo_db: float | None = None
    ) -> list[Scene]:
        """The person joins at some time in a range, or never. The echo is from -5 to 15 dB over them, unless given."""
        scenes, length = [], SCENE_S * RATE
        for number, spread_db in enumerate(np.resize([5, -5, 15, 0, 10], count)):
            rng = np.random.default_rng([self._seed, number])
            reference = peaking_at(_talk(self._far, length, rng), rng.uniform(0.3, 1))
            played = devices.drifted(devices.distorted(reference, rng), pick(rng, [-_PPM, _PPM]))
            played = devices.delayed(played, int(rng.uniform(0.02, 0.4) * RATE))
            before, after = (devices.through(played, pick(rng, self._rooms)) for _ in range(2))
            echo = devices.faded(before, at_level(after, _level_db(before), RATE), int(rng.uniform(5, 9) * RATE), HOP)
            echo = at_level(echo, _PERSON_DB + (spread_db if echo_db is None else echo_db), RATE)
            person = np.zeros_like(echo)
            if person_from_s:
                start = int(rng.uniform(*person_from_s) * RATE)
                person = devices.delayed(at_level(_talk(self._near, length, rng), _PERSON_DB, RATE), start)
            scenes.append(Scene(_heard(echo + person, rng), reference, person))
        return scenes

    def minutes(self, count: int) -> Iterator[Minute]:
        """One long call on one drifting device. Each minute has some double talk, and then one kind of fault."""
        rng = np.random.default_rng(self._seed)
        response, delay_s, last = pick(rng, self._rooms), 0.05, np.zeros(RATE, np.float32)
        for number in range(count):
            fault, start = ("mute", "clipping", "jump")[number % 3], int(rng.uniform(35, 45) * RATE)
            reference = peaking_at(_talk(self._far, _MINUTE, rng), 0.7)
            played = np.tanh(2 * np.concatenate([last, reference]))
            echo = _late(played, delay_s, response)
            if fault == "jump":  # as a buffer does that the drift has filled or drained
                delay_s += 0.2 if delay_s < 0.25 else -0.2
                echo[start:] = _late(played, delay_s, response)[start:]
            person = np.zeros(_MINUTE, np.float32)
            person[5 * RATE : 20 * RATE] = at_level(_talk(self._near, 15 * RATE, rng), _PERSON_DB, RATE)
            microphone, over = _heard(0.3 * echo + person, rng), start + (0 if fault == "jump" else 5 * RATE)
            limit = 0 if fault == "mute" else 0.2 * np.abs(microphone).max()
            microphone[start:over] = np.clip(microphone[start:over], -limit, limit)
            yield Minute(Scene(microphone, reference, person), over)
            last, delay_s = reference[-RATE:], delay_s + 60 * _PPM / 1e6


def recorded(data: Path, *folders: str) -> list[Scene]:
    """The real devices in these folders of `echo/`. Their near-end speech is not known, so `person` is empty."""
    scenes = []
    for path in (
        path for folder in folders for path in audio_files(data / "echo" / folder) if path.stem.endswith("_mic")
    ):
        pair = [read_mono(path.with_stem(path.stem.removesuffix("mic") + side), RATE) for side in ("mic", "lpb")]
        microphone, reference = (side[: min(map(len, pair))] for side in pair)
        scenes.append(Scene(microphone, reference, np.empty(0, np.float32)))
    return scenes


def _talk(voices: Sequence[Samples], length: int, rng: Generator) -> Samples:
    parts: list[Samples] = []
    while sum(map(len, parts)) < length:
        parts.append(np.pad(at_level(pick(rng, voices), -26, RATE), (0, int(rng.uniform(0.1, 0.5) * RATE))))
    return np.concatenate(parts)[:length]


def _late(played: Samples, delay_s: float, response: Samples) -> Samples:
    """The echo of a minute that comes with the second before it."""
    drifting = devices.drifted(np.pad(played, (round(delay_s * RATE), 0)), _PPM)
    return devices.through(drifting, response)[RATE : RATE + _MINUTE]


def _trimmed(voice: Samples) -> Samples:
    return voice[HOP * int(activity(voice).argmax()) :]


def _level_db(samples: Samples) -> float:
    return float(10 * np.log10(active_power(samples, RATE)))


def _heard(sound: Samples, rng: Generator) -> Samples:
    return np.clip(sound + white(rng, len(sound)) * np.float32(10 ** (_HISS_DB / 20)), -1, 1)
