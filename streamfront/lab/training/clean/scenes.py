"""Scenes for the cleaning network: speech and noise added as complex spectra, so that phase can be learned too."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus import effects, hard_negatives, singing, sounds
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import log_uniform, peaking_at, pick, white
from streamfront.lab.corpus.mixing import Samples, active_power
from streamfront.lab.corpus.public.screening import range_db
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.training.shared.band_split.stft import HOP, Spectra, stft

_HZ = np.maximum(np.arange(HOP + 1) * (RATE / 2 / HOP), 15).astype(np.float32)
_OCTAVES = np.log2(_HZ / 1000)
_MELS = np.log1p(_HZ / 300) / np.log1p(8000 / 300)

_SOUNDS: dict[sounds.Maker, float] = {
    sounds.ambient: 0.3,
    sounds.events: 0.07,
    hard_negatives.everyday: 0.12,
    sounds.recorded_music: 0.12,
    sounds.babble: 0.16,
    sounds.steady: 0.1,
    sounds.strange: 0.03,
    sounds.music: 0.02,
    sounds.knocks: 0.025,
    sounds.rustles: 0.01,
    sounds.textures: 0.025,
    sounds.signals: 0.02,
}
_REUSED, _KEPT = 0.75, 120  # a sound costs as much to make as to learn from, so each serves a few times
_BRIEF_S = 4
_ONSET_POWER, _ONSET_FRAMES = 0.01, 5  # speech begins this long before it first has this much of its power
_CLEAN_RANGE_DB, _DRAWS = 36, 4  # a recording's own floor is part of the target, so noisy ones are mostly passed over
_SUSTAINED = 0.12  # the share of the pieces of speech that are held vowels or sung notes


class Scene(NamedTuple):
    mixture: Spectra
    speech: Spectra
    """What should be left: the talker as the microphone heard them, with the room. It has about unit power.

    It lacks the floor before the first word. The features ignore gain, so there a floor looks like a loud noise, and a
    network that is taught to keep the one keeps the other.
    """


class SceneMixer:
    """Mixes scenes from a corpus and measured rooms."""

    def __init__(self, corpus: Corpus, rooms: Sequence[Samples], rng: Generator) -> None:
        self._corpus, self._rooms = replace(corpus, ambient=_lasting(corpus.ambient, rng)), rooms
        self._white = stft(white(rng, 60 * RATE))
        self._made: dict[sounds.Maker, deque[Spectra]] = defaultdict(lambda: deque(maxlen=_KEPT))
        lengths = np.array([len(sentence.samples) for sentence in corpus.sentences]) ** 0.8
        self._shares = np.cumsum(lengths / lengths.sum())[:-1]

    def scene(self, frames: int, rng: Generator) -> Scene:
        length, channel = (frames + 1) * HOP, _channel(rng)
        spoken = self._conversation(length, rng)
        speech = stft(spoken) * (_equaliser(rng, 3) * channel)
        speech *= np.float32((np.mean(spoken**2) / (active_power(spoken, RATE) * _power(speech).mean() + 1e-30)) ** 0.5)
        kind = rng.random()
        if kind < 0.02:
            speech[:] = 0
        mixture = speech.copy()
        speech[: max(int(np.argmax(_power(speech) > _ONSET_POWER)) - _ONSET_FRAMES, 0)] = 0
        if kind < 0.87:
            snr_db = rng.uniform(-4, 16) if rng.random() < 0.8 else rng.uniform(12, 28)
            for share in rng.dirichlet(np.ones(rng.choice([1, 2, 3], p=[0.55, 0.33, 0.12]))):
                mixture += self._noise(frames, channel, snr_db, rng) * np.float32(share**0.5)
        if rng.random() < 0.3:  # the recorder's own floor, which fills the bands that the channel left empty
            floor = self._white[rng.integers(len(self._white) - frames) :][:frames]
            mixture += floor * ((channel > 0) * np.float32(10 ** (-rng.uniform(50, 80) / 20) / HOP))
        return Scene(mixture, speech)

    def _conversation(self, length: int, rng: Generator) -> Samples:
        """One or two people in turn, with pauses, perhaps in a room."""
        samples, usual_pause = np.zeros(length, np.float32), log_uniform(rng, 0.03, 0.8) * RATE
        at = 0 if rng.random() < 0.55 else int(rng.uniform(0, 0.3) * length)
        while at < length:
            piece = self._piece(length - at, rng)
            samples[at : at + len(piece)] = piece
            at += len(piece) + int(rng.exponential(usual_pause))
        if rng.random() < 0.22:
            samples = self._in_room(samples, log_uniform(rng, 0.15, 1), rng)
        return effects.damaged(samples, rng) if rng.random() < 0.4 else samples

    def _piece(self, longest: int, rng: Generator) -> Samples:
        if (kind := rng.random()) < 0.04:
            samples = pick(rng, pick(rng, self._corpus.words)).samples
        elif kind < 0.04 + _SUSTAINED:
            samples = singing.sustained(self._corpus, rng)
        else:
            samples = self._sentence(rng)
        level = np.float32(10 ** (rng.normal(0, 2) / 20) * 0.05 / (samples[::7].std() + 1e-9))
        start = rng.integers(max(len(samples) - longest, 1))
        samples = samples[start : start + longest + longest // 4]
        if rng.random() < 0.6:
            samples = effects.at_speed(samples, log_uniform(rng, 0.82, 1.2))
        return samples[:longest] * level

    def _sentence(self, rng: Generator) -> Samples:
        for _ in range(_DRAWS):
            samples = self._corpus.sentences[int(np.searchsorted(self._shares, rng.random()))].samples
            if range_db(samples) >= _CLEAN_RANGE_DB:
                break
        return samples

    def _noise(self, frames: int, channel: Samples, snr_db: float, rng: Generator) -> Spectra:
        maker = [*_SOUNDS][rng.choice(len(_SOUNDS), p=[*_SOUNDS.values()])]
        sound = self._sound(maker, rng)
        colour = _equaliser(rng, 3 if maker is sounds.babble else 6)
        if rng.random() < 0.2:  # engines, traffic and walls leave mostly the lows
            colour *= (1 + (_HZ / log_uniform(rng, 60, 1000)) ** 2) ** -rng.uniform(0.3, 0.8)
        noise = sound.take(np.arange(frames) + rng.integers(len(sound)), axis=0, mode="wrap") * (colour * channel)
        if rng.random() < 0.15:  # it swells and fades
            swell = np.interp(np.linspace(0, 8, len(noise)), range(9), rng.normal(0, 4, 9))
            noise *= (10 ** (swell / 20)).astype(np.float32)[:, None]
        power = _power(noise[:, rng.choice([0, 0, 6]) :])  # a rumble may be far louder than its SNR says
        snr_db = max(snr_db, rng.uniform(-1, 3)) if maker is sounds.babble else snr_db
        noise *= np.float32(10 ** (-snr_db / 20) / max(power.mean(), power.max() / 60, 1e-20) ** 0.5)
        if rng.random() < 0.1:  # it is switched on or off
            at = rng.integers(len(noise))
            noise[slice(at) if rng.random() < 0.6 else slice(at, None)] = 0
        return noise

    def _sound(self, maker: sounds.Maker, rng: Generator) -> Spectra:
        made = self._made[maker]
        if len(made) > 3 and rng.random() < _REUSED:
            return pick(rng, made)
        samples = peaking_at(maker(self._corpus, rng).astype(np.float32), 0.9)
        if maker is not sounds.steady and rng.random() < (0.5 if maker is sounds.babble else 0.2):
            samples = self._in_room(samples, log_uniform(rng, 0.7, 3), rng)
        if maker is not sounds.babble and rng.random() < 0.15:
            samples = samples[::-1].copy()
        made.append(stft(samples))
        return made[-1]

    def _in_room(self, samples: Samples, distance: float, rng: Generator) -> Samples:
        return effects.in_measured_room(samples, pick(rng, self._rooms), distance)


def _lasting(recordings: Sequence[Samples], rng: Generator) -> list[Samples]:
    """The brief recordings would buzz if they were looped, so they are strung together with gaps."""
    brief = [samples for samples in recordings if len(samples) < _BRIEF_S * RATE]
    strings = [
        np.concatenate([np.pad(pick(rng, brief), (0, int(rng.exponential(0.3 * RATE)))) for _ in range(12)])
        for _ in range(len(brief) // 2)
    ]
    return [*(samples for samples in recordings if len(samples) >= _BRIEF_S * RATE), *strings]


def _power(spectrum: Spectra) -> Samples:
    parts = spectrum.view(np.float32)
    return np.asarray(np.einsum("ij,ij->i", parts, parts))


def _equaliser(rng: Generator, depth_db: float) -> Samples:
    """A random equaliser: a tilt, and some broad peaks and dips."""
    bumps = np.interp(_MELS, np.linspace(0, 1, count := rng.integers(4, 14)), rng.normal(0, 1, count))
    return np.asarray(10 ** (depth_db * rng.uniform(0, 1.3) * (bumps + rng.normal(0, 0.4) * _OCTAVES) / 20), np.float32)


def _channel(rng: Generator) -> Samples:
    """A microphone and a line. A narrow one arrives at 8 kHz, or at a higher rate with little above 4."""
    response, kind = _equaliser(rng, 2), rng.random()
    if rng.random() < 0.25:
        response /= np.sqrt(1 + (log_uniform(rng, 60, 350) / _HZ) ** rng.choice([4, 8]))
    if kind < 0.3:
        edge_hz = rng.uniform(3300, 4000) if kind < 0.15 else rng.uniform(4500, 8000)
        response *= 1 / (1 + (_HZ / edge_hz) ** rng.uniform(10, 50)) + 10 ** (-rng.uniform(40, 90) / 20)
    if kind < 0.1:
        response[HOP // 2 + 1 :] = 0
    return response
