"""Speech clips: one augmented voice in one room, with pauses, as band energies and labels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import CLOSURE_FRAMES, HOP, RATE, Flags, band_energies, bridged, runs
from streamfront.lab.corpus.effects import happens, log_uniform, pick
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.recordings import Corpus, Spoken

_FRAMES = 1000


@dataclass(frozen=True)
class SpeechClip:
    """Band energies and labels for each 10 ms."""

    energy: NDArray[np.float32]
    speech: Flags
    voice: Flags
    """Where the energy is speech or its reverberation, and not a breath or the recording's floor."""


class ClipDistribution(NamedTuple):
    """What share of the clips is of each kind, and what share gets each augmentation."""

    kinds: Sequence[float]
    """Read phrases, conversational phrases, fragments as short as a syllable, and single words."""
    in_rooms: float
    high_pitched: float = 0
    whispering: float = 0


def speech_clip(corpus: Corpus, shares: ClipDistribution, rng: Generator) -> SpeechClip:
    """Up to about ten seconds of one kind of speech, perhaps reverberant or distorted."""
    kind = rng.choice(4, p=shares.kinds)
    usual_pause = log_uniform(rng, 5, 80) if kind < 2 else log_uniform(rng, 20, 110)
    pieces, frames = [], 0
    for piece in (_phrases, _conversational, _fragments, _words)[kind](corpus, rng):
        pause = int(rng.exponential(usual_pause)) + (10 if kind >= 2 else 0)
        gain = np.float32(10 ** (rng.normal(0, 3) / 20))
        pieces.append(Spoken(np.pad(piece.samples * gain, (0, pause * HOP)), np.pad(piece.speech, (0, pause))))
        if (frames := frames + len(piece.speech) + pause) > _FRAMES:
            break
    if not pieces:  # a sentence with no vowel to draw out
        return speech_clip(corpus, shares, rng)
    dry = np.pad(np.concatenate([piece.samples for piece in pieces]), (0, 40 * HOP))
    labels = np.pad(np.concatenate([piece.speech for piece in pieces]), (0, 40))

    samples = _perturbed(dry, shares, rng)
    reverberation_s = log_uniform(rng, 0.15, 1.0) if rng.random() < shares.in_rooms else 0
    if reverberation_s and corpus.rooms and rng.random() < 0.5:
        samples, reverberation_s = effects.in_measured_room(samples, pick(rng, corpus.rooms), reverberation_s * 2), 0.5
    elif reverberation_s:
        samples = effects.in_room(samples, reverberation_s, rng.uniform(-7, 15), rng)
    energy = band_energies(effects.damaged(samples, rng))
    speech = bridged(labels[((np.arange(len(energy)) + 0.5) * len(labels) / len(energy)).astype(int)], CLOSURE_FRAMES)
    voice = np.convolve(speech, np.ones(12 + round(60 * reverberation_s)))[4 : 4 + len(speech)] > 0
    return SpeechClip(energy, speech, voice)


def _perturbed(samples: Samples, shares: ClipDistribution, rng: Generator) -> Samples:
    """Speed perturbation, or now and then a pitch shift of up to an octave, or a whisper."""
    if happens(rng, shares.high_pitched):
        speed = 1.25 * 1.85 ** (rng.random() ** 1.5)
        high = effects.at_speed(samples, speed)
        return effects.retimed(high, np.arange(0, len(high), HOP / speed ** rng.uniform(0.6, 1)).astype(np.int64))
    samples = effects.at_speed(samples, log_uniform(rng, 0.8, 1.25))
    return effects.whispered(samples, rng) if happens(rng, shares.whispering) else samples


def _phrases(corpus: Corpus, rng: Generator) -> Iterator[Spoken]:
    sentence = pick(rng, corpus.sentences)
    pauses = runs(sentence.speech).ravel()[1:-1].reshape(-1, 2)
    cuts = [0, *pauses.sum(axis=1) // 2, len(sentence.speech)]
    for number in np.roll(np.arange(len(cuts) - 1), rng.integers(len(cuts))):
        yield _cut(sentence, cuts[number], cuts[number + 1])


def _conversational(corpus: Corpus, rng: Generator) -> Iterator[Spoken]:
    """Read speech made more like conversation: it rushes, drawls, trails off, and hesitates."""
    hesitant = rng.choice([0.3, 0.3, 0.8])
    for phrase in _phrases(corpus, rng):
        if not len(vowels := _vowels(phrase)):
            continue
        while rng.random() < hesitant:
            yield _hesitation(phrase, int(rng.choice(vowels)), rng)
        frames = np.arange(len(phrase.speech))
        dwell = np.full(len(frames), log_uniform(rng, 0.65, 1.1))
        for vowel in rng.choice(vowels, rng.poisson(len(frames) / 200)):
            dwell[np.abs(frames - vowel) < 5] *= rng.uniform(2, 5)
        spoken = _paced(phrase, dwell)
        decibels = np.interp(np.linspace(0, 3, len(spoken.samples)), range(4), rng.normal([1, 0, 0, -6], 4))
        yield Spoken(spoken.samples * (10 ** (decibels / 20)).astype(np.float32), spoken.speech)


def _vowels(spoken: Spoken) -> NDArray[np.int64]:
    """The frames of speech that are loud, and low in pitch."""
    blocks = spoken.samples.reshape(-1, HOP)
    power, hiss = np.square(blocks).mean(axis=1), np.square(np.diff(blocks)).mean(axis=1)
    return np.flatnonzero(spoken.speech & (power > power.max() / 20) & (hiss < 0.2 * power))


def _hesitation(phrase: Spoken, vowel: int, rng: Generator) -> Spoken:
    """A vowel drawn out into an "uh", or muffled as well into an "mm"."""
    short = _cut(phrase, max(vowel - int(rng.integers(3, 9)), 0), vowel + int(rng.integers(4, 10)))
    samples = _paced(short, np.full(len(short.speech), log_uniform(rng, 1.5, 6))).samples
    if rng.random() < 0.4:
        samples = signal.sosfilt(signal.butter(2, rng.uniform(250, 600), fs=RATE, output="sos"), samples)
    envelope = np.hanning(len(samples)) ** 0.3 * log_uniform(rng, 0.3, 1)
    return Spoken((samples * envelope).astype(np.float32), np.ones(len(samples) // HOP, np.bool_))


def _paced(spoken: Spoken, dwell: NDArray[np.float64]) -> Spoken:
    """Speech in which each frame lasts `dwell` times as long."""
    ends = np.cumsum(dwell)
    frames = np.interp(np.arange(max(int(ends[-1]), 1)), ends - dwell, np.arange(len(dwell)))
    return Spoken(effects.retimed(spoken.samples, (frames * HOP).astype(np.int64)), spoken.speech[frames.astype(int)])


def _fragments(corpus: Corpus, rng: Generator) -> Iterator[Spoken]:
    """Stretches between dips in the energy, which stand in for short words by many more speakers."""
    sentence = pick(rng, corpus.sentences)
    power = np.square(sentence.samples).reshape(-1, HOP).mean(axis=1)
    while True:
        start = int(rng.integers(max(len(power) - 40, 1)))
        start += int(power[start : start + 20].argmin())
        end = min(start + round(log_uniform(rng, 12, 70)), len(power) - 1)
        yield _cut(sentence, start, end + 1 + int(power[end : end + 20].argmin()))


def _words(corpus: Corpus, rng: Generator) -> Iterator[Spoken]:
    words = pick(rng, corpus.words)
    while True:
        word = pick(rng, words)
        first, last = np.flatnonzero(word.speech)[[0, -1]]
        yield _cut(word, max(first - rng.integers(2, 12), 0), last + rng.integers(3, 15))


def _cut(spoken: Spoken, start: int, end: int) -> Spoken:
    samples = spoken.samples[start * HOP : end * HOP].copy()
    fade = np.linspace(0, 1, HOP, dtype=np.float32)
    samples[:HOP] *= fade
    samples[-HOP:] *= fade[::-1]
    return Spoken(samples, spoken.speech[start:end])
