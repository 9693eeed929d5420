"""Scenes: speech clips and noises, mixed afresh each time (dynamic mixing), with labels of the speech.

Mixing is done on band energies, which is many times cheaper than on samples.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from streamfront.lab.corpus import sounds
from streamfront.lab.corpus.activity import HOP, Flags, band_energies
from streamfront.lab.corpus.effects import happens, log_uniform, pick, white
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.corpus.sounds import Maker
from streamfront.lab.training.shared.band_energy.clips import ClipDistribution, speech_clip
from streamfront.stages.networks.filterbank import BANDS, CORNERS_HZ, NARROW_BANDS

Array = NDArray[np.float32]

_HZ = CORNERS_HZ[1:-1]
_OCTAVES = np.log2(_HZ / 1000)
_VOICES = (sounds.babble, sounds.crowd)

BRIEF_SOUNDS = (*2 * [sounds.breaths], *2 * [sounds.knocks], sounds.rustles, *2 * [sounds.events], sounds.textures)


@dataclass(frozen=True)
class SceneDistribution:
    """What scenes hold, and how often. A lone number is a share of the scenes."""

    longest_frames: int
    levels_db: tuple[float, float]
    """The range of the speech's level, against full scale."""
    clips: ClipDistribution
    speechless: float
    longest_gap_frames: int
    """The most that a scene's mean gap between turns may be."""
    crosstalk: float
    murmurs: float
    """Scenes with distant voices, which do not count as speech."""
    disturbed: float
    """Scenes with brief sounds."""
    narrow: float
    """Scenes in the telephone band."""
    sounds: Mapping[Maker, tuple[float, float]]
    """Each kind of sound's share of all noises, and the lowest SNR in dB at which it is mixed."""
    noises: Sequence[float]
    """The share of scenes with no lasting noise, with one, and so on."""
    snr_spans_db: Sequence[float]
    brief: Sequence[Maker] = BRIEF_SOUNDS
    """The sounds that disturbances are cut from."""
    sounds_per_clip: float = 1
    floorless: float = 0
    """Of the scenes without speech, those with no floor, as when music is played from a file."""
    changing: float = 0
    """Of the lasting noises, those that give way to another."""
    prompt: float = 0
    """Of the conversations, those that begin within a second."""
    coarse: float = 0
    """Scenes as a longer hop gives them, with each frame seen two or three times."""


@dataclass(frozen=True)
class Scene:
    """A mixture's band energies for each 10 ms, with its clean speech and labels."""

    energy: Array
    voice: Array
    """The part of each band's energy that is speech."""
    speech: Flags
    level: Array
    """For each frame, the power that speech would have."""


class SceneMixer:
    """Mixes scenes from a pool of `size` speech clips, and of noises that last ten seconds."""

    def __init__(self, corpus: Corpus, shares: SceneDistribution, size: int, rng: Generator) -> None:
        self._shares = shares
        self._clips = [speech_clip(corpus, shares.clips, rng) for _ in range(size)]
        size = round(size * shares.sounds_per_clip)
        self._sounds = {
            maker: [sounds.sound(maker, corpus, rng) for _ in range(max(round(share * size), 2))]
            for maker, (share, _) in shares.sounds.items()
        }
        # Two sounds add to more or less than the sum of their energies, as their phases fall.
        first, second = (0.1 * white(rng, 5 * shares.longest_frames * HOP) for _ in range(2))
        a, b, both = map(band_energies, (first, second, first + second))
        self._interference = np.clip((both - a - b) / np.sqrt(a * b), -1.999, 2)

    def scene(self, frames: int, level_db: float, rng: Generator) -> Scene:
        weighting = (1 / (1 + (rng.choice([1, 1, 300]) / _HZ) ** 4)).astype(np.float32)  # under which SNRs hold
        narrow = rng.random() < self._shares.narrow
        weighting[NARROW_BANDS:] *= not narrow
        talking, voice, speech = *np.zeros((2, frames, BANDS), np.float32), np.zeros(frames, np.bool_)
        conversations = rng.choice([2, 3, 4]) if rng.random() < self._shares.crosstalk else 1
        for number in range(0 if rng.random() < self._shares.speechless else conversations):
            other, gain = self._conversation(frames, weighting, rng), _power_ratio(-rng.uniform(0, 6) if number else 0)
            talking, voice, speech = talking + other[0] * gain, voice + other[1] * gain, speech | other[2]
        energy = talking
        floorless = not talking.any() and happens(rng, self._shares.floorless)
        for noise in (
            *(() if floorless else self._room(frames, weighting, rng)),
            *self._background(frames, weighting, rng),
        ):
            start = rng.integers(len(self._interference) - frames)
            energy = energy + noise + np.sqrt(energy * noise) * self._interference[start : start + frames]
        level = np.full(frames, _power_ratio(level_db))
        if rng.random() < 0.06:  # the gain jumps
            level[rng.integers(frames) :] = _power_ratio(rng.uniform(*self._shares.levels_db))
        channel = level[:, None] * _channel(narrow, rng)
        if happens(rng, self._shares.coarse):
            times = rng.choice([2, 2, 2, 3])
            seen = np.arange(frames) // times * times
            energy, voice, speech = energy[seen], voice[seen], speech[seen]
        return Scene(energy * channel, voice * channel, speech, level)

    def _conversation(self, frames: int, weighting: Array, rng: Generator) -> tuple[Array, Array, Flags]:
        """Speech clips in turn, with speech at about unit power."""
        energy, voice = np.zeros((2, frames, BANDS), np.float32)
        speech = np.zeros(frames, np.bool_)
        usual_gap, spread_db = log_uniform(rng, 30, self._shares.longest_gap_frames), rng.choice([1, 3, 6])
        at = 0 if rng.random() < 0.3 else int(rng.exponential(usual_gap))
        if happens(rng, self._shares.prompt):
            at = round(log_uniform(rng, 4, 100))
        while at < frames:
            chosen = pick(rng, self._clips)
            first, last = 0, len(chosen.speech)
            if at == 0:
                first = int(rng.integers(last // 2))
            if rng.random() < 0.5 and len(quiet := np.flatnonzero(~chosen.voice[first:])):
                last = first + rng.choice(quiet) + 1
            count = min(last - first, frames - at)
            taken, place = slice(first, first + count), slice(at, at + count)
            colour = _equaliser(rng, 3.5)
            power = (chosen.energy @ (colour * weighting)) @ chosen.speech / max(chosen.speech.sum(), 1)
            heard = chosen.energy[taken] * (colour * _power_ratio(rng.normal(0, spread_db)) / np.float32(power + 1e-6))
            energy[place] += heard
            voice[place] += heard * chosen.voice[taken, None]
            speech[place] |= chosen.speech[taken]
            at += count + int(rng.exponential(usual_gap) if rng.random() < 0.8 else -rng.integers(count // 2 + 1))
        return energy, voice, speech

    def _room(self, frames: int, weighting: Array, rng: Generator) -> Iterator[Array]:
        """The floor of the recording, perhaps with rumble, and with voices too faint to be meant for it."""
        if rng.random() < 0.07:  # pauses may be digital silence
            return
        floor_db = rng.uniform(12, 60)
        yield self._noise(sounds.steady, frames, weighting, rng) * _power_ratio(-floor_db)
        if rng.random() < 0.2:
            rumble = self._noise(pick(rng, [sounds.steady, sounds.ambient]), frames, weighting, rng)
            rumble *= _low_pass(rng.uniform(40, 140), 8)
            yield rumble * (_power_ratio(rng.uniform(-25, 12)) / (rumble.sum(axis=1).mean() + 1e-9))
        if floor_db > 20 and rng.random() < self._shares.murmurs:
            murmur, echo = self._conversation(frames, weighting, rng)[0], rng.uniform(0.3, 0.93)
            murmur = signal.lfilter([1 - echo], [1, -echo], murmur, axis=0).astype(np.float32)
            yield (
                murmur
                * _low_pass(log_uniform(rng, 400, 8000), 3)
                * _power_ratio(min(rng.uniform(-5, 12) - floor_db, -22))
            )

    def _background(self, frames: int, weighting: Array, rng: Generator) -> Iterator[Array]:
        """Noises that last, and perhaps brief ones."""
        kinds = self._shares.sounds
        for layer in range(rng.choice(len(self._shares.noises), p=self._shares.noises)):
            maker = [*kinds][rng.choice(len(kinds), p=[share for share, _ in kinds.values()])]
            snr_db = kinds[maker][1] + 3 * layer + rng.uniform(0, rng.choice(self._shares.snr_spans_db))
            sound = self._noise(maker, frames, weighting, rng) * _power_ratio(-snr_db)
            if happens(rng, self._shares.changing):
                cut = int(rng.integers(frames // 4, frames))
                sound[cut:] = self._noise(maker, frames - cut, weighting, rng) * _power_ratio(-snr_db)
            if rng.random() < 0.25:  # it swells and fades
                sound *= _power_ratio(np.interp(np.arange(frames), np.linspace(0, frames, 9), rng.normal(-2, 4, 9)))[
                    :, None
                ]
            if rng.random() < 0.2:  # it is switched on or off
                at = rng.integers(frames)
                sound[slice(at) if rng.random() < 0.65 else slice(at, None)] = 0
            yield sound
        if rng.random() < self._shares.disturbed:
            yield self._disturbances(frames, weighting, rng)

    def _disturbances(self, frames: int, weighting: Array, rng: Generator) -> Array:
        """Brief sounds out of the blue, from barely audible to louder than the speech."""
        noise, usual_db = np.zeros((frames, BANDS), np.float32), rng.uniform(-35, -5)
        for at in rng.integers(frames, size=rng.poisson(frames / log_uniform(rng, 80, 600))):
            length = min(round(log_uniform(rng, 20, 200)), frames - at)
            envelope = np.clip(np.arange(length)[::-1] / 12, 0, 1) ** 6 * _power_ratio(rng.normal(usual_db, 7))
            sound = self._noise(pick(rng, self._shares.brief), length, weighting, rng)
            noise[at : at + length] += sound * envelope[:, None]
        return noise

    def _noise(self, maker: Maker, frames: int, weighting: Array, rng: Generator) -> Array:
        """A sound through a random equaliser, at about unit power."""
        sound = pick(rng, self._sounds[maker])
        if maker not in _VOICES and rng.random() < 0.35:  # moved in frequency, and perhaps played backwards
            sound = sound[:: rng.choice([1, 1, -1])].take(np.arange(BANDS) + rng.integers(-8, 9), axis=1, mode="clip")
        colour = _equaliser(rng, 3.5 if maker in _VOICES else 7)
        power = sound @ (colour * weighting)
        colour /= max(power.mean(), power.max() / 40, 1e-9)
        return sound.take(np.arange(frames) + rng.integers(len(sound)), axis=0, mode="wrap") * colour


def _power_ratio(decibels: object) -> Array:
    return np.asarray(10 ** (np.asarray(decibels) / 10), np.float32)


def _low_pass(edge_hz: float, steepness: float) -> Array:
    """A low-pass filter's power response in each band."""
    return (1 / (1 + (_HZ / edge_hz) ** steepness)).astype(np.float32)


def _equaliser(rng: Generator, depth_db: float) -> Array:
    """A random equaliser: a tilt, and some broad peaks and dips."""
    bumps = np.interp(np.arange(BANDS), np.linspace(0, BANDS, count := rng.integers(4, 14)), rng.normal(0, 1, count))
    return _power_ratio(depth_db * rng.uniform(0.2, 1.3) * (bumps + rng.normal(0, 0.5) * _OCTAVES))


def _channel(narrow: bool, rng: Generator) -> Array:
    """A microphone and a line. A narrow one is analysed at 8 kHz, or at 16 kHz with little above 4."""
    response = _equaliser(rng, 3)
    if rng.random() < 0.35:
        response /= 1 + (log_uniform(rng, 60, 400) / _HZ) ** rng.choice([4, 8])
    if rng.random() < (0.75 if narrow else 0.3):
        edge_hz = rng.uniform(3300, 4000) if narrow else rng.uniform(4500, 8000)
        response *= _low_pass(edge_hz, rng.uniform(16, 90)) + _power_ratio(-rng.uniform(40, 90))
    if narrow:
        response[NARROW_BANDS:] *= 0 if rng.random() < 0.6 else _power_ratio(-rng.uniform(25, 70))
    return response
