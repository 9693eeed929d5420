"""Hard negatives for a speech detector: sudden brief sounds, and sounds that have a pitch."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import log_uniform, peaking_at, pick, white
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.corpus.singing import sustained
from streamfront.lab.corpus.sounds import music, recorded_music
from streamfront.lab.corpus.synthesis import LENGTH, add, played, resonated, timbre, wander


def everyday(corpus: Corpus, rng: Generator) -> Samples:
    """Pieces of a few recordings, with gaps."""
    chosen = [pick(rng, pick(rng, [corpus.ambient, corpus.ambient, corpus.events])) for _ in range(rng.integers(1, 5))]
    return _in_turn(lambda: _piece(pick(rng, chosen), log_uniform(rng, 0.55, 1.6), rng), rng)


def calls(corpus: Corpus, rng: Generator) -> Samples:
    """Cries, barks, laughs and sneezes. Slowed down, a baby or a cock stands in for a larger animal."""
    chosen = [pick(rng, corpus.calls or corpus.events) for _ in range(rng.integers(1, 4))]
    speed = log_uniform(rng, 0.35, 1.5) if rng.random() < 0.6 else 1
    return _in_turn(lambda: _piece(pick(rng, chosen), speed * log_uniform(rng, 0.88, 1.14), rng), rng)


def held_notes(corpus: Corpus, rng: Generator) -> Samples:
    """A lone voice that holds its sound for longer than a hesitation does. Played slowly, it is a cow's."""
    speed = log_uniform(rng, 0.6, 1.6)
    return _in_turn(lambda: effects.at_speed(sustained(corpus, rng), speed), rng)


def wails(_: Corpus, rng: Generator) -> Samples:
    """A made-up animal, hinge or toy: a pitch that arches and trembles, through resonances that open and close."""
    hz, usual_s = log_uniform(rng, 70, 1300), log_uniform(rng, 0.12, 1.8)
    wave, rasp, breath = timbre(rng, hz * 1.3), rng.choice([0.003, 0.02, 0.08]), log_uniform(rng, 0.01, 0.8)
    tremor, tremor_hz = rng.choice([0, 0, 0.4, 0.9]), log_uniform(rng, 6, 45)
    throats = [[log_uniform(rng, max(hz, 200), 5000) for _ in range(rng.integers(1, 4))] for _ in range(2)]

    def wail() -> Samples:
        length = round(usual_s * log_uniform(rng, 0.6, 1.6) * RATE)
        arch = np.hanning(length).astype(np.float32)
        shake = np.float32(tremor) * np.sin(np.arange(length, dtype=np.float32) * (2 * np.pi * tremor_hz / RATE))
        bend = rng.normal(0.1, 0.2) * arch + rng.uniform(0, 0.15) * wander(rng, length, 3) + 0.04 * shake
        source = played(wave, hz * np.exp(bend + rasp * wander(rng, length, 300))) + breath * white(rng, length)
        shut, opened = (sum(resonated(source, f, f * rng.uniform(0.08, 0.5)) for f in throat) for throat in throats)
        return np.asarray((shut + (opened - shut) * arch) * (1 + shake) * arch ** rng.uniform(0.1, 0.8))

    return _in_turn(wail, rng)


def buzzes(_: Corpus, rng: Generator) -> Samples:
    """A motor that starts and stops, such as a phone's, and may rattle what it lies on."""
    hz, length = log_uniform(rng, 60, 420), round(log_uniform(rng, 0.12, 1.5) * RATE)
    wave, rattle, ring_hz = timbre(rng, hz), rng.choice([0, 0.1, 0.5]), log_uniform(rng, 300, 4000)
    speeding = 1 - rng.choice([0, 0.3]) * effects.decay(length, log_uniform(rng, 0.1, 0.8))
    envelope = np.minimum(np.hanning(length) * log_uniform(rng, 3, 3000), 1)

    def buzz() -> Samples:
        hum = played(wave, hz * speeding * (1 + rng.choice([0, 0.01]) * wander(rng, length, 8)))
        return np.asarray(
            (hum + rattle * 4 * resonated(np.maximum(hum, 0) * white(rng, length), ring_hz, 900)) * envelope
        )

    return _in_turn(buzz, rng)


def medley(corpus: Corpus, rng: Generator) -> Samples:
    """Recorded music under a second piece, a synthetic one, or a lead that slides as a voice does."""
    lead = pick(rng, [recorded_music, recorded_music, music, wails])(corpus, rng)
    return peaking_at(recorded_music(corpus, rng), 1) + peaking_at(lead, log_uniform(rng, 0.3, 1.5))


def _piece(recording: Samples, speed: float, rng: Generator) -> Samples:
    length = round(log_uniform(rng, 0.4, 5) * RATE * speed)
    start = rng.integers(max(len(recording) - length, 1))
    piece = effects.at_speed(np.pad(recording[start : start + length], (0, 400)), speed)
    return piece * np.minimum(np.hanning(len(piece)) * 300, 1).astype(np.float32)


def _in_turn(make: Callable[[], Samples], rng: Generator) -> Samples:
    samples, usual_gap, at = np.zeros(LENGTH, np.float32), log_uniform(rng, 0.05, 1.2) * RATE, 0
    while at < LENGTH:
        add(samples, at, peaking_at(piece := make(), log_uniform(rng, 0.4, 1)))
        at += len(piece) + round(rng.exponential(usual_gap))
    return samples
