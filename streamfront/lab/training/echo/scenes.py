"""Scenes for the echo suppressor: a device that plays and listens, with all that goes wrong in one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from streamfront.lab.corpus import devices, effects, sounds
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.effects import log_uniform, peaking_at, pick, white
from streamfront.lab.corpus.mixing import Samples, at_level, at_snr, excerpt
from streamfront.lab.corpus.recordings import Corpus

_PPM = -200, -110, -60, -25, -8, 8, 25, 60, 110, 200


class Scene(NamedTuple):
    reference: Samples
    speech: Samples
    noise: Samples
    echo: Samples
    """The microphone hears the sum of these three."""


class SceneMixer:
    """Mixes scenes from a corpus, measured rooms and synthetic voices."""

    def __init__(self, corpus: Corpus, rooms: Sequence[Samples], synthetic: Sequence[Samples]) -> None:
        self._corpus, self._rooms, self._synthetic = corpus, rooms, synthetic
        self._voices = [sentence.samples for sentence in corpus.sentences]

    def scene(self, length: int, rng: Generator) -> Scene:
        """The person, if there is one, has unit power. The reference has a level of its own."""
        reference = self._far_end(length, rng)
        echo = self._echo(reference, rng)
        echo = at_level(echo, rng.uniform(-6, 18) if rng.random() < 0.75 else rng.uniform(-22, 28), RATE)
        speech = self._near_end(length, rng) if rng.random() < 0.88 else np.zeros(length, np.float32)
        noise = self._noise(length, rng)
        if rng.random() < 0.1:  # headphones go in, or come out
            sides = [echo, np.zeros_like(echo)][:: rng.choice([1, 1, -1])]
            echo = devices.faded(sides[0], sides[1], int(rng.uniform(0.1, 0.7) * length), HOP)
        heard = _recorded(np.array([speech, noise, echo]), rng)
        if rng.random() < 0.25:  # the reference was tapped with some hiss, which the loudspeaker never got
            reference = reference + white(rng, length) * np.float32(reference.std() * 10 ** rng.uniform(-4, -2))
        scene = np.vstack([reference, heard])
        if rng.random() < 0.12:
            scene = signal.sosfilt(signal.ellip(8, 0.5, 100, 3650, fs=RATE, output="sos"), scene).astype(np.float32)
        return Scene(*scene)

    def _far_end(self, length: int, rng: Generator) -> Samples:
        kind = rng.random()
        voices = self._synthetic if kind < 0.3 and self._synthetic else self._voices
        samples = _turns(voices, length, log_uniform(rng, 0.05, 1.2), rng)
        if kind > 0.72:  # music, or a voice in a noisy place
            other = excerpt(pick(rng, self._corpus.music if kind > 0.8 else self._corpus.ambient), length, rng)
            samples = samples * (kind < 0.88) + at_snr(other, 1, rng.uniform(5, 30))
        if rng.random() < 0.2:
            samples = effects.damaged(samples, rng)
        return peaking_at(devices.delayed(samples, int(rng.exponential(0.2 * RATE))), log_uniform(rng, 0.03, 1))

    def _near_end(self, length: int, rng: Generator) -> Samples:
        samples = _turns(self._voices, length, log_uniform(rng, 0.2, 3), rng)
        samples = devices.delayed(samples, int(rng.choice([0, 0.3, 0.6]) * rng.random() * length))
        if rng.random() < 0.5:
            samples = devices.through(samples, self._response(log_uniform(rng, 0.15, 1), rng))
        return at_level(devices.voiced(samples, rng) if rng.random() < 0.2 else samples, 0, RATE)

    def _noise(self, length: int, rng: Generator) -> Samples:
        noise = at_snr(white(rng, length), 1, rng.uniform(35, 75))
        if rng.random() < 0.6:
            maker = pick(rng, [sounds.ambient, sounds.ambient, sounds.steady])
            noise += at_snr(excerpt(maker(self._corpus, rng).astype(np.float32), length, rng), 1, rng.uniform(8, 45))
        return noise

    def _echo(self, reference: Samples, rng: Generator) -> Samples:
        played, length = _played(reference, rng), len(reference)
        played = _late(devices.drifted(played, pick(rng, _PPM)) if rng.random() < 0.6 else played, rng)
        distance, kind = log_uniform(rng, 0.08, 1.3), rng.random()
        response = self._response(distance, rng)
        echo = devices.through(played, response)
        if kind < 0.25:  # the device is moved
            other = devices.through(played, self._response(distance, rng)) * np.float32(10 ** rng.normal(0, 0.15))
            at, over = int(rng.uniform(0.2, 0.8) * length), int(log_uniform(rng, 0.002, 2) * RATE)
            echo = devices.faded(echo, other, at, over)
        elif kind < 0.6:  # someone moves beside it
            for _ in range(2):
                other = devices.through(devices.delayed(played, int(rng.integers(40))), self._response(distance, rng))
                echo = echo + other * _wander(length, log_uniform(rng, 0.5, 5), rng) * log_uniform(rng, 0.02, 0.4)
        if rng.random() < 0.1:  # the volume is changed
            echo[rng.integers(length) :] *= np.float32(10 ** rng.uniform(-0.6, 0.6))
        return devices.half_cancelled(echo, rng) if rng.random() < 0.15 else echo

    def _response(self, distance: float, rng: Generator) -> Samples:
        """A measured room or a made one, with its reflections scaled by `distance`."""
        if rng.random() < 0.75:
            response = pick(rng, self._rooms)[: int(0.7 * RATE)].copy()
            response[RATE // 200 :] *= distance
            return response
        click = np.zeros(int(0.7 * RATE), np.float32)
        click[0] = 1
        return effects.in_room(click, log_uniform(rng, 0.12, 0.8), -20 * np.log10(distance), rng)


def _turns(voices: Sequence[Samples], length: int, usual_pause_s: float, rng: Generator) -> Samples:
    samples, at = np.zeros(length, np.float32), 0
    while at < length:
        whole = pick(rng, voices)
        count = min(int(rng.uniform(1, 8) * RATE), length - at)
        piece = whole[rng.integers(max(len(whole) - count, 1)) :][:count]
        piece = effects.at_speed(piece, log_uniform(rng, 0.85, 1.18))[:count] if rng.random() < 0.4 else piece
        samples[at : at + len(piece)] = piece * np.float32(10 ** rng.normal(0, 0.12) / (whole[::7].std() + 1e-9))
        at += len(piece) + int(rng.exponential(usual_pause_s * RATE))
    return samples


def _played(reference: Samples, rng: Generator) -> Samples:
    """What leaves the loudspeaker."""
    samples = devices.voiced(reference, rng) if rng.random() < 0.25 else reference
    if (kind := rng.random()) < 0.25:
        samples = devices.compressed(samples, rng)
    elif kind < 0.37:  # a limiter for each of two bands
        low = signal.sosfilt(signal.butter(2, log_uniform(rng, 300, 2000), fs=RATE, output="sos"), samples)
        samples = np.add(*(devices.compressed(band.astype(np.float32), rng) for band in (low, samples - low)))
    if rng.random() < 0.65:
        samples = devices.distorted(samples, rng)
    if rng.random() < 0.15:  # something rattles at the peaks
        over = np.maximum(np.abs(samples) - np.float32(rng.uniform(0, 3) * samples.std()), 0)
        samples = samples + over * devices.voiced(white(rng, len(samples)), rng) * np.float32(
            log_uniform(rng, 0.03, 0.5)
        )
    return devices.voiced(samples, rng) if rng.random() < 0.7 else samples


def _late(played: Samples, rng: Generator) -> Samples:
    """After the buffers, which now and then slip: by a little for each reply, or by a lot."""
    delay = int(rng.uniform(0, 0.49 if rng.random() < 0.5 else 0.15) * RATE)
    heard = devices.delayed(played, delay)
    for at in np.sort(rng.integers(len(played), size=rng.choice([0, 1, 3], p=[0.72, 0.2, 0.08]))):
        delay = int(np.clip(delay + rng.choice([-1, 1]) * log_uniform(rng, 0.0002, 0.3) * RATE, 0, 0.49 * RATE))
        heard[at:] = devices.delayed(played, delay)[at:]
    return heard


def _recorded(parts: Samples, rng: Generator) -> Samples:
    """Speech, noise and echo through a microphone that may ride its gain, gate, clip or be muted."""
    length, kind = parts.shape[1], rng.random()
    if kind < 0.2:
        level = signal.lfilter([step := log_uniform(rng, 1e-4, 3e-3)], [1, step - 1], np.abs(parts.sum(axis=0)))
        level /= level.mean() + 1e-12
        gated = 1 / (1 + (log_uniform(rng, 0.03, 0.4) / (level + 1e-6)) ** 2) + log_uniform(rng, 0.003, 0.3)
        parts *= gated if kind < 0.1 else (level + 0.5) ** -rng.uniform(0.2, 0.7)
    if rng.random() < 0.1:
        heard = parts.sum(axis=0)
        limit = np.abs(heard).max() * rng.uniform(0.2, 0.7)
        parts *= np.minimum(limit / (np.abs(heard) + 1e-12), 1)
    if rng.random() < 0.05:
        parts[:, (at := rng.integers(length)) : at + int(rng.uniform(0.1, 2) * RATE)] = 0
    return parts


def _wander(length: int, per_second: float, rng: Generator) -> Samples:
    points = rng.normal(size=int(length / RATE * per_second) + 2)
    return np.interp(np.arange(length) * (per_second / RATE), np.arange(len(points)), points).astype(np.float32)
