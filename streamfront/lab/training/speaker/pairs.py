"""Pairs of excerpts of one voice, each in a room of its own, as band energies. Making them is the slow part."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, band_energies
from streamfront.lab.corpus.effects import log_uniform, pick
from streamfront.lab.corpus.mixing import Samples, at_level
from streamfront.lab.corpus.speakers import read_speech
from streamfront.stages.networks.filterbank import BANDS

FRAMES = 160
"""The length of an excerpt, in frames of 10 ms."""

_SHORTEST_S, _LONGEST_S = 2, 60
_RESPONSES = 3000


class Pairs(NamedTuple):
    log_energy: NDArray[np.float16]
    """By pair, excerpt, frame and band. The speech is at 0 dBFS."""
    nearness_db: NDArray[np.float32]
    """By pair and excerpt."""


def make_pairs(speakers: Sequence[Sequence[Path]], rooms: Sequence[Samples], count: int, rng: Generator) -> Pairs:
    """About `count` pairs. A speaker with more speech gives more of them, and each speed makes a new voice."""
    responses = [_response(rooms, rng) for _ in range(min(count, _RESPONSES))]
    chosen = rng.permutation(len(speakers))[:count]
    voices = [read_speech([*rng.permutation(np.array(speakers[i]))], _LONGEST_S).astype(np.float16) for i in chosen]
    voices = [speech for speech in voices if len(speech) >= _SHORTEST_S * RATE and speech.any()]
    shares = np.array([len(voice) for voice in voices]) ** 0.7
    pairs = Pairs(np.empty((count, 2, FRAMES, BANDS), np.float16), np.empty((count, 2), np.float32))
    for number, voice in enumerate(np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count * shares.sum())):
        speed, heard = log_uniform(rng, 0.87, 1.15) if rng.random() < 0.75 else 1, []
        for side, excerpt in enumerate(_apart(voices[voice], speed, rng)):
            response, pairs.nearness_db[number, side] = pick(rng, responses)
            wet = signal.fftconvolve(excerpt, response)[: len(excerpt)]
            heard.append(at_level(effects.damaged(wet, rng), 0, RATE))
        energy = band_energies(np.concatenate(heard) / np.float32(32)) * 32**2  # analysed under full scale
        pairs.log_energy[number] = np.log(energy + 1e-12).reshape(2, FRAMES, BANDS)
    return pairs


def nearness_db(response: Samples) -> float:
    """The mean of the direct-to-reverberant ratio and the clarity C50, each bounded to what can be heard."""
    energy = np.square(response, dtype=np.float64)
    direct, clarity = (
        10 * np.log10(energy[:split].sum() / (energy[split:].sum() + 1e-12)) for split in (RATE // 200, RATE // 20)
    )
    return float(np.clip(direct, -10, 18) + np.clip(clarity - 10, -10, 18)) / 2


def _response(rooms: Sequence[Samples], rng: Generator) -> tuple[Samples, float]:
    """An impulse response, which is dry, measured or synthetic, and its nearness."""
    response, choice = np.eye(1, RATE // 2, dtype=np.float32)[0], rng.random()
    if choice < 0.12:
        response = response[:1]
    elif choice < 0.55 and rooms:
        response = effects.in_measured_room(response, pick(rng, rooms), log_uniform(rng, 0.15, 2))
    else:
        response = effects.in_room(response, log_uniform(rng, 0.15, 0.9), rng.uniform(-8, 18), rng)
    return response, nearness_db(response)


def _apart(voice: NDArray[np.float16], speed: float, rng: Generator) -> list[Samples]:
    """Two excerpts that share no words, at this speed. Now and then one is a little higher, as voices are."""
    length, middle = FRAMES * HOP, round(len(voice) * rng.uniform(0.4, 0.6))
    excerpts = []
    for half in voice[:middle], voice[middle:]:
        own = speed + rng.choice([-0.025, 0, 0.025], p=[0.1, 0.8, 0.1])
        needed = round(length * own) + 4 * HOP
        start = rng.integers(max(len(half) - needed, 0) + 1)
        excerpts.append(np.resize(effects.at_speed(half[start : start + needed].astype(np.float32), own), length))
    return excerpts
