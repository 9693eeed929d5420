"""Scenes: talks and sounds mixed afresh each time, with what the network should say about them.

Mixing is done on band energies, which is many times cheaper than on samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamfront.evaluation.activity import HOP, Flags, band_energies, bridged
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Row, Table
from streamfront.training.vad import sounds
from streamfront.training.vad.corpus import Corpus
from streamfront.training.vad.effects import log_uniform, pick, white
from streamfront.training.vad.talks import talk
from streamfront.voice.analysis import BANDS, CORNERS_HZ, NARROW_BANDS
from streamfront.voice.cues import CUES, TRACKED, describe

Array = NDArray[np.float32]

TURN_PAUSE_FRAMES = 100
"""A pause up to this long is part of a speaker's turn."""
SCORED_EVERY = 2
"""Only one frame in this many has targets: its neighbour would teach much the same, at the same cost."""

_HZ = CORNERS_HZ[1:-1]
_OCTAVES = np.log2(_HZ / 1000)
_LONGEST = 2400

# Each kind of sound's share of all noises, and the lowest SNR in dB at which it is mixed.
_SOUNDS: dict[sounds.Maker, tuple[float, float]] = {
    sounds.steady: (0.08, -6),
    sounds.ambient: (0.16, -6),
    sounds.events: (0.13, -5),
    sounds.babble: (0.19, -1),
    sounds.recorded_music: (0.05, -3),
    sounds.music: (0.14, -3),
    sounds.knocks: (0.08, -5),
    sounds.rustles: (0.07, -2),
    sounds.textures: (0.07, -5),
    sounds.signals: (0.03, -5),
}


@dataclass(frozen=True)
class Scene:
    energy: Array
    voice: Array
    """The part of each band's energy that is speech."""
    speech: Flags


class Stock:
    """Talks and sounds to mix scenes from: `size` of each, ten seconds long.

    With `crosstalk`, up to four people may talk over each other, and babble has at least seven voices.
    """

    def __init__(self, corpus: Corpus, size: int, rng: Generator, *, crosstalk: bool) -> None:
        self._crosstalk = crosstalk
        swaps: dict[sounds.Maker, sounds.Maker] = {sounds.babble: sounds.crowd} if crosstalk else {}
        self._talks = [talk(corpus, rng) for _ in range(size)]
        self._sounds = {
            maker: [sounds.sound(swaps.get(maker, maker), corpus, rng) for _ in range(max(round(share * size), 2))]
            for maker, (share, _) in _SOUNDS.items()
        }
        # Two sounds add to more or less than the sum of their energies, as their phases fall.
        first, second = (0.1 * white(rng, 5 * _LONGEST * HOP) for _ in range(2))
        a, b, both = map(band_energies, (first, second, first + second))
        self._interference = (both - a - b) / np.sqrt(a * b)

    def scene(self, frames: int, rng: Generator) -> Scene:
        weighting = (1 / (1 + (rng.choice([1, 1, 300]) / _HZ) ** 4)).astype(np.float32)  # under which SNRs hold
        narrow = rng.random() < 0.4
        weighting[NARROW_BANDS:] *= not narrow
        talking, voice, speech = self._conversation(frames, weighting, rng)
        for _ in range(rng.choice(4, p=[0.72, 0.11, 0.11, 0.06]) if self._crosstalk and speech.any() else 0):
            other, gain = self._conversation(frames, weighting, rng), _ratio(-rng.uniform(0, 6))
            talking, voice, speech = talking + other[0] * gain, voice + other[1] * gain, speech | other[2]
        noise = self._background(frames, weighting, rng)
        start = rng.integers(len(self._interference) - frames)
        energy = talking + noise + np.sqrt(talking * noise) * self._interference[start : start + frames]
        channel = _gains(frames, rng)[:, None] * _channel(narrow, rng)
        return Scene(np.maximum(energy, 0) * channel, voice * channel, speech)

    def _conversation(self, frames: int, weighting: Array, rng: Generator) -> tuple[Array, Array, Flags]:
        """Talks in turn, with speech at about unit power."""
        energy, voice = np.zeros((2, frames, BANDS), np.float32)
        speech = np.zeros(frames, np.bool_)
        if rng.random() < 0.18:
            return energy, voice, speech
        usual_gap, spread_db = log_uniform(rng, 30, 500), rng.choice([1, 3, 7])
        at = 0 if rng.random() < 0.3 else int(rng.exponential(usual_gap))
        while at < frames:
            chosen = pick(rng, self._talks)
            first, last = 0, len(chosen.speech)
            if at == 0:
                first = int(rng.integers(last // 2))
            if rng.random() < 0.5 and len(quiet := np.flatnonzero(~chosen.voice[first:])):
                last = first + rng.choice(quiet) + 1
            count = min(last - first, frames - at)
            taken, place = slice(first, first + count), slice(at, at + count)
            colour = _colour(rng, 3.5)
            power = (chosen.energy @ (colour * weighting)) @ chosen.speech / max(chosen.speech.sum(), 1)
            heard = chosen.energy[taken] * (colour * _ratio(rng.normal(0, spread_db)) / np.float32(power + 1e-6))
            energy[place] += heard
            voice[place] += heard * chosen.voice[taken, None]
            speech[place] |= chosen.speech[taken]
            at += count + int(rng.exponential(usual_gap) if rng.random() < 0.8 else -rng.integers(count // 2 + 1))
        return energy, voice, speech

    def _background(self, frames: int, weighting: Array, rng: Generator) -> Array:
        noise = np.zeros((frames, BANDS), np.float32)
        if rng.random() < 0.93:  # otherwise pauses may be digital silence
            noise += self._noise(sounds.steady, frames, weighting, rng) * _ratio(-rng.uniform(12, 60))
        for layer in range(rng.choice(4, p=[0.1, 0.5, 0.28, 0.12])):
            maker = [*_SOUNDS][rng.choice(len(_SOUNDS), p=[share for share, _ in _SOUNDS.values()])]
            snr_db = _SOUNDS[maker][1] + 3 * layer + rng.uniform(0, rng.choice([14, 14, 32]))
            sound = self._noise(maker, frames, weighting, rng) * _ratio(-snr_db)
            if rng.random() < 0.25:  # it swells and fades
                sound *= _ratio(np.interp(np.arange(frames), np.linspace(0, frames, 9), rng.normal(-2, 4, 9)))[:, None]
            if rng.random() < 0.2:  # it is switched on or off
                at = rng.integers(frames)
                sound[slice(at) if rng.random() < 0.65 else slice(at, None)] = 0
            noise += sound
        return noise

    def _noise(self, maker: sounds.Maker, frames: int, weighting: Array, rng: Generator) -> Array:
        """A sound in a new colour, at about unit power."""
        sound = pick(rng, self._sounds[maker])
        if maker is not sounds.babble and rng.random() < 0.35:  # moved in frequency, and perhaps played backwards
            sound = sound[:: rng.choice([1, 1, -1])].take(np.arange(BANDS) + rng.integers(-8, 9), axis=1, mode="clip")
        colour = _colour(rng, 3.5 if maker is sounds.babble else 7)
        power = sound @ (colour * weighting)
        colour /= max(power.mean(), power.max() / 40, 1e-9)
        return sound.take(np.arange(frames) + rng.integers(len(sound)), axis=0, mode="wrap") * colour


def _ratio(decibels: object) -> Array:
    return np.asarray(10 ** (np.asarray(decibels) / 10), np.float32)


def _colour(rng: Generator, depth_db: float) -> Array:
    """A random equaliser: a tilt, and some broad peaks and dips."""
    bumps = np.interp(np.arange(BANDS), np.linspace(0, BANDS, count := rng.integers(4, 14)), rng.normal(0, 1, count))
    return _ratio(depth_db * rng.uniform(0.2, 1.3) * (bumps + rng.normal(0, 0.5) * _OCTAVES))


def _channel(narrow: bool, rng: Generator) -> Array:
    """A microphone and a line. A narrow one is analysed at 8 kHz, or at 16 kHz with little above 4."""
    response = _colour(rng, 3)
    if rng.random() < 0.35:
        response /= 1 + (log_uniform(rng, 60, 400) / _HZ) ** rng.choice([4, 8])
    if rng.random() < (0.75 if narrow else 0.3):
        edge_hz = rng.uniform(3300, 4000) if narrow else rng.uniform(4500, 8000)
        response *= 1 / (1 + (_HZ / edge_hz) ** rng.uniform(16, 90)) + _ratio(-rng.uniform(40, 90))
    if narrow:
        response[NARROW_BANDS:] *= 0 if rng.random() < 0.6 else _ratio(-rng.uniform(25, 70))
    return response


def _gains(frames: int, rng: Generator) -> Array:
    """The recording level, which may jump."""
    decibels = np.full(frames, rng.uniform(-62, -15))
    if rng.random() < 0.12:
        decibels[rng.integers(frames) :] = rng.uniform(-62, -15)
    return _ratio(decibels)


@entry_point(numba.void(numba.float32[:, ::1], numba.float32[::1], numba.float32[:, ::1]))
def _describe_all(energy: Table, tracked: Row, cues: Table) -> None:
    for frame in range(len(energy)):
        describe(energy[frame], tracked, cues[frame])


@dataclass(frozen=True)
class Lesson:
    """A stretch of one stream. The targets are those of the frame before, since the network looks one ahead."""

    fresh: bool
    """Whether the stream begins here."""
    cues: Array
    root_share: Array
    """The cube root of each band's speech share."""
    weight: Array
    """How much that matters: more where the band is loud."""
    activity: Array
    """Whether there is speech, and whether a turn is going on."""


def lessons(stock: Stock, length: int, rng: Generator) -> Iterator[Lesson]:
    """Scene after scene, for ever. Often the stream runs on into the next, so the state must stay sound."""
    tracked, fresh, stays = np.zeros(TRACKED, np.float32), True, rng.choice([0.3, 0.3, 0.3, 0.95])
    while True:
        frames = length * int(rng.integers(500 // length, _LONGEST // length))
        arrays = [
            array.reshape(frames // length, -1, array.shape[1]) for array in taught(stock.scene(frames, rng), tracked)
        ]
        for number, parts in enumerate(zip(*arrays, strict=True)):
            yield Lesson(fresh and not number, *parts)
        if fresh := bool(rng.random() > stays):
            tracked[:] = 0


def taught(scene: Scene, tracked: Array) -> list[Array]:
    """The arrays of a `Lesson` for a whole scene."""
    cues = np.empty((len(scene.speech), CUES), np.float32)
    _describe_all()(scene.energy, tracked, cues)
    scored = np.maximum(np.arange(0, len(cues), SCORED_EVERY) - 1, 0)
    energy = scene.energy[scored] + np.float32(1e-30)
    root_share = np.exp(np.log(np.clip(scene.voice[scored] / energy, 1e-12, 1)) * np.float32(1 / 3))
    weight = np.clip(np.sqrt(energy / energy.mean(axis=0)), 0.2, 3) * (energy > 1e-29)
    activity = np.stack([scene.speech, bridged(scene.speech, TURN_PAUSE_FRAMES)], axis=1)[scored]
    return [cues, root_share, weight, activity.astype(np.float32)]
