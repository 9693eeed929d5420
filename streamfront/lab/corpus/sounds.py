"""Sounds that are not speech, recorded or synthesised, as band energies.

Babble is among them: many voices at once, none nearer than the rest.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, band_energies, runs
from streamfront.lab.corpus.effects import decay, log_uniform, peaking_at, pick, white
from streamfront.lab.corpus.mixing import Samples, at_snr
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.corpus.synthesis import LENGTH, add, played, resonated, timbre, wander

_SCALES = ([0, 2, 4, 5, 7, 9, 11], [0, 3, 5, 7, 10], [0, 2, 3, 5, 7, 8, 10], range(12))

Maker = Callable[[Corpus, Generator], Samples]


def sound(maker: Maker, corpus: Corpus, rng: Generator) -> NDArray[np.float32]:
    """Ten seconds from one of the makers below, in a room half of the time."""
    samples = peaking_at(maker(corpus, rng).astype(np.float32), 0.9)
    if maker not in (steady, ambient) and rng.random() < 0.55:
        if corpus.rooms and rng.random() < 0.5:
            samples = effects.in_measured_room(samples, pick(rng, corpus.rooms), log_uniform(rng, 0.5, 2))
        else:
            samples = effects.in_room(samples, log_uniform(rng, 0.15, 1.2), rng.uniform(-8, 12), rng)
    return band_energies(peaking_at(samples, 0.9))


def steady(_: Corpus, rng: Generator) -> Samples:
    """Hiss, sometimes with the hum of mains or a motor. Scenes give it a colour."""
    samples = signal.lfilter([1], [1, -rng.uniform(0, 0.98)], white(rng, LENGTH))
    samples /= samples.std()
    if rng.random() < 0.45:
        hz = rng.choice([50, 60, 100, 120, log_uniform(rng, 25, 500), log_uniform(rng, 60, 3000)])
        pitch = hz * (1 + rng.choice([0, 0.003, 0.03]) * wander(rng, LENGTH, 0.7))
        samples += log_uniform(rng, 0.3, 10) * played(timbre(rng, hz), pitch)
    if rng.random() < 0.25:
        samples *= 1 + rng.uniform(0.1, 0.8) * np.sin(np.arange(LENGTH) * log_uniform(rng, 3, 150) / RATE)
    return np.asarray(samples)


def ambient(corpus: Corpus, rng: Generator) -> Samples:
    return _excerpt(pick(rng, corpus.ambient), rng, LENGTH, 1.7)


def events(corpus: Corpus, rng: Generator) -> Samples:
    halves = (_excerpt(pick(rng, corpus.events), rng, LENGTH // 2, 1.5) for _ in range(2))
    return np.concatenate([peaking_at(half, 1) for half in halves])


def strange(corpus: Corpus, rng: Generator) -> Samples:
    """A recorded noise far from its own speed, with its swells and crackles exaggerated."""
    recordings = pick(rng, [corpus.ambient, corpus.ambient, corpus.events, corpus.music])
    samples = _excerpt(pick(rng, recordings), rng, LENGTH, 3)
    return samples * _envelope(samples, log_uniform(rng, 3, 100)) ** rng.uniform(0, 1.5)


def mimics(corpus: Corpus, rng: Generator) -> Samples:
    """A noise that comes and goes as speech does, so that rhythm alone proves nothing."""
    rhythm = _envelope(_excerpt(pick(rng, corpus.sentences).samples, rng, LENGTH, 2), 12)
    return pick(rng, [ambient, ambient, steady, textures])(corpus, rng) * rhythm ** rng.uniform(0.4, 1)


def creatures(corpus: Corpus, rng: Generator) -> Samples:
    """Cries and calls: a voice that is too high for a person's, drawn out."""
    voice = effects.at_speed(np.resize(pick(rng, corpus.sentences).samples, LENGTH), speed := rng.uniform(3.3, 6))
    pace = log_uniform(rng, 0.1, 0.9) / speed
    return effects.retimed(voice, (np.arange(0, LENGTH, HOP) * pace).astype(np.int64))


def babble(corpus: Corpus, rng: Generator) -> Samples:
    return _voices(corpus, round(log_uniform(rng, 3.5, 14)), rng)


def crowd(corpus: Corpus, rng: Generator) -> Samples:
    """Babble that is dense enough to tell from a few people who talk over each other."""
    return _voices(corpus, round(log_uniform(rng, 7, 16)), rng)


def _voices(corpus: Corpus, count: int, rng: Generator) -> Samples:
    spread_db = rng.uniform(0, 0.3 * count)
    voices = (_excerpt(pick(rng, corpus.sentences).samples, rng, LENGTH, 1.15) for _ in range(count))
    return np.sum([at_snr(voice, 1, rng.normal(0, spread_db)) for voice in voices], 0)


def recorded_music(corpus: Corpus, rng: Generator) -> Samples:
    return _excerpt(pick(rng, corpus.music), rng, LENGTH, 1.8)


def music(_: Corpus, rng: Generator) -> Samples:
    """A few instruments that play at random in one key and tempo, often with drums."""
    samples = np.zeros(LENGTH, np.float32)
    beat, key_hz, scale = round(RATE * rng.uniform(0.11, 0.33)), log_uniform(rng, 40, 80), pick(rng, _SCALES)
    for _part in range(rng.integers(1, 5)):
        octave, voices, pace = rng.integers(5), rng.choice([1, 1, 2, 3]), rng.choice([1, 1, 2, 4])
        wave, gain = timbre(rng, key_hz * 2 ** (octave + 1.5)), log_uniform(rng, 0.25, 1) / voices**0.5
        ring_s, attack = log_uniform(rng, 0.3, 12), log_uniform(rng, 20, 1200)
        vibrato, overlap, at = rng.choice([0, 0, 0.004, 0.015]), rng.choice([0.7, 1, 1, 2]), 0
        while at < LENGTH:
            step = beat * pace * rng.integers(1, 4)
            t = np.arange(round(step * overlap), dtype=np.float32)
            envelope = decay(len(t), ring_s) * np.minimum(np.minimum(t / attack, t[::-1] / 500), 1)
            bend = 1 + np.float32(vibrato) * np.sin(t * (rng.uniform(28, 42) / RATE))
            for _voice in range(voices if rng.random() < 0.85 else 0):
                hz = key_hz * 2 ** (octave + rng.integers(2) + rng.choice(scale) / 12)
                add(samples, at, played(wave, hz * bend) * envelope * (gain * rng.uniform(0.5, 1)))
            at += step
    for _drum in range(rng.choice([0, 2, 3, 4])):
        hit = _knock(rng) * log_uniform(rng, 0.5, 4)
        for number in np.flatnonzero(np.resize(rng.random(8) < rng.uniform(0.2, 0.9), LENGTH // beat)):
            add(samples, int(number) * beat, hit * rng.uniform(0.6, 1))
    return samples


def knocks(_: Corpus, rng: Generator) -> Samples:
    """Typing, clicks, steps, cutlery, and bumps against the microphone."""
    samples, usual_gap = np.zeros(LENGTH, np.float32), log_uniform(rng, 0.08, 1.5) * RATE
    kinds, at = [_knock(rng) for _ in range(rng.integers(2, 9))], 0
    while at < LENGTH:
        add(samples, at, pick(rng, kinds) * log_uniform(rng, 0.15, 1))
        at += round(rng.exponential(usual_gap)) + 300
    return samples


def rustles(_: Corpus, rng: Generator) -> Samples:
    """Breaths, paper, cloth and chairs: swells of noise through a few resonances."""
    samples, at = np.zeros(LENGTH, np.float32), 0
    while at < LENGTH:
        length = round(log_uniform(rng, 0.12, 1.6) * RATE)
        noise = white(rng, length) ** rng.choice([1, 1, 3])
        swell = sum(resonated(noise, log_uniform(rng, 80, 6500), log_uniform(rng, 100, 2000)) for _ in range(3))
        swell *= np.exp(rng.choice([0.1, 0.5, 1.2]) * wander(rng, length, log_uniform(rng, 5, 60)))
        add(samples, at, peaking_at(swell * np.hanning(length) ** rng.uniform(0.3, 1), log_uniform(rng, 0.15, 1)))
        at += length + round(rng.exponential(0.8 * RATE))
    return samples


def breaths(corpus: Corpus, rng: Generator) -> Samples:
    """What the readers' microphones caught between phrases, turned up: breaths, lips, pages and rooms."""
    samples, at = np.zeros(LENGTH, np.float32), 0
    while at < LENGTH:
        sentence = pick(rng, corpus.sentences)
        start, end = pick(rng, [(0, 0), *runs(~sentence.speech)])
        if end - start > 28:
            pause = effects.at_speed(sentence.samples[(start + 10) * HOP : (end - 5) * HOP], log_uniform(rng, 0.6, 1.3))
            faded: Any = pause * np.hanning(len(pause)) ** 0.5
            add(samples, at, peaking_at(faded, log_uniform(rng, 0.3, 1)))
            at += len(pause)
        at += round(rng.exponential(0.08 * RATE))
    return samples


def textures(_: Corpus, rng: Generator) -> Samples:
    """Insects, water, wheels and machines: bands of noise that each pulse or waver in their own way."""
    samples = np.zeros(LENGTH, np.float32)
    for _band in range(rng.integers(1, 5)):
        hz, pace = log_uniform(rng, 80, 7000), log_uniform(rng, 0.5, 25)
        if rng.random() < 0.5:
            swing = wander(rng, LENGTH, pace) * rng.uniform(0.2, 1.2)
        else:
            turns = np.arange(LENGTH, dtype=np.float32) * (pace / 2 / RATE) + 0.3 * wander(rng, LENGTH, 1)
            swing = np.sin(2 * np.pi * turns) * rng.uniform(0.3, 3)
        band = resonated(white(rng, LENGTH), hz, hz * log_uniform(rng, 0.02, 1))
        samples += peaking_at(resonated(band, hz, hz) * np.exp(swing), log_uniform(rng, 0.1, 1))
    return samples


def signals(_: Corpus, rng: Generator) -> Samples:
    """Beeps, ringing, sirens and squeaks."""
    samples, hz, at = np.zeros(LENGTH, np.float32), log_uniform(rng, 250, 3000), 0
    wave, sweep, usual = timbre(rng, hz * 1.5), rng.choice([0, 0, 0.1, 0.3]), log_uniform(rng, 0.08, 2)
    second = rng.choice([0, 0, log_uniform(rng, 1.05, 1.9)])
    while at < LENGTH:
        length = round(usual * rng.uniform(0.6, 1.6) * RATE)
        pitch = hz * rng.choice([1, 1, 0.8, 1.25]) * np.exp(sweep * wander(rng, length, 1.5))
        add(samples, at, played(wave, pitch) + (played(wave, pitch * second) if second else 0))
        at += length + round(rng.exponential(usual * RATE))
    return samples


def _excerpt(recording: Samples, rng: Generator, length: int, fastest: float) -> Samples:
    speed = log_uniform(rng, 1 / fastest, fastest)
    needed, start = round(length * (speed + 0.02)), rng.integers(len(recording))
    piece = recording[start : start + needed]
    piece = np.concatenate([piece, np.resize(recording[: needed - len(piece)], needed - len(piece))])
    return effects.at_speed(piece, speed)[:length]


def _envelope(samples: Samples, width_hz: float) -> Samples:
    keep = np.exp(-2 * np.pi * width_hz / RATE)
    return peaking_at(signal.lfilter([1 - keep], [1, -keep], np.abs(samples)).astype(np.float32), 1)


def _knock(rng: Generator) -> Samples:
    """A burst of noise that sets a few modes ringing."""
    burst = white(rng, RATE // 2) * decay(RATE // 2, log_uniform(rng, 0.004, 0.3))
    centre, width_hz = log_uniform(rng, 60, 5000), log_uniform(rng, 6, 1500)
    modes = [
        resonated(burst, min(centre * log_uniform(rng, 0.6, 3), 7800), width_hz) for _ in range(rng.integers(1, 5))
    ]
    return peaking_at(np.sum(modes, axis=0) + burst * log_uniform(rng, 0.003, 0.3), 1)
