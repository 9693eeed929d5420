"""Made-up singing: speech is drawn out onto notes.

Songs are hard negatives for a speech detector. A lone sustained voice is what a cleaner must learn to keep.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

from streamfront.audio.resample import resample
from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, Flags
from streamfront.lab.corpus.effects import log_uniform, pick, white
from streamfront.lab.corpus.mixing import Samples, at_snr
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.corpus.sounds import music, recorded_music
from streamfront.lab.corpus.synthesis import LENGTH, played, resonated, wander

_FRAMES = LENGTH // HOP
_SEMITONES = np.array([-5, -3, -1, 0, 2, 4, 5, 7, 9, 12])
_WINDOW = 4 * HOP
_SHORTEST_LAG, _LONGEST_LAG = RATE // 500, RATE // 70
_FORMANTS_HZ = (270, 900), (800, 2400), (2300, 3200), (3300, 4300)


def songs(corpus: Corpus, rng: Generator) -> Samples:
    """A singer in a hall, level with the band or over it, and perhaps doubled."""
    words = np.concatenate([_trimmed(corpus, rng) for _ in range(3)])[:LENGTH]
    words = effects.at_speed(np.resize(words, LENGTH), log_uniform(rng, 0.9, 1.35))
    voice = sung(words, rng)
    if rng.random() < 0.25:
        voice = voice + np.roll(voice, rng.integers(200, 5000)) * np.float32(rng.uniform(0.3, 0.9))
    if rng.random() < 0.75:
        voice = effects.in_room(voice, log_uniform(rng, 0.5, 2), rng.uniform(3, 20), rng)
    band = pick(rng, [recorded_music] * 5 + [music])(corpus, rng)
    return at_snr(voice, 1, 0) + at_snr(band, 1, rng.uniform(-4, 11))


def sustained(corpus: Corpus, rng: Generator) -> Samples:
    """One to five seconds of a lone voice that holds its sound: a sung phrase, a drawn-out vowel or a synthetic one."""
    length, kind = int(rng.uniform(1, 5) * RATE), rng.random()
    if kind < 0.2:
        voice = sung(np.resize(_trimmed(corpus, rng), LENGTH), rng)[:length]
    else:
        voice = _held_vowel(_trimmed(corpus, rng), length, rng) if kind < 0.5 else _synthetic_vowel(length, rng)
        voice = voice * np.exp(rng.choice([0, 0.1, 0.25]) * wander(rng, length, 2))
    ramp = np.minimum(np.arange(length, dtype=np.float32) / log_uniform(rng, 20, 2400), 1)
    return np.asarray(voice * ramp * ramp[::-1], np.float32)


def _held_vowel(words: Samples, length: int, rng: Generator) -> Samples:
    """One of the words' loud moments, drawn out by wandering about in it."""
    power = np.square(words[: len(words) // HOP * HOP].reshape(-1, HOP)).mean(axis=1)
    power = ndimage.minimum_filter1d(power, 7, mode="constant")
    centre = HOP * int(rng.choice(np.flatnonzero(power >= power.max() / 2)))
    places = centre + rng.uniform(0.2, 1.2) * HOP * wander(rng, length + 2 * HOP, 5)[::HOP]
    return effects.retimed(words, places.clip(0, len(words) - HOP).astype(np.int64))[:length]


def _synthetic_vowel(length: int, rng: Generator) -> Samples:
    """A source-filter model: harmonics through three or four formants, perhaps with vibrato, jitter and breath."""
    hz, time = log_uniform(rng, 95, 560), np.arange(length) / RATE
    semitones = rng.choice([0, 0, 0.2, 0.4, 0.7]) * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * time)
    semitones += rng.choice([0, 0.1, 0.4]) * (wander(rng, length, 2) + 0.3 * wander(rng, length, 60))
    wave = np.fft.irfft(np.r_[0, 1j * np.arange(1, 7600 // hz) ** -rng.uniform(0.3, 1.4)], 2048)
    source = played((wave / wave.std()).astype(np.float32), hz * 2 ** (semitones / 12))
    source += np.diff(white(rng, length + 1)) * np.float32(rng.choice([0, 0.003, 0.03]))
    formants = [(rng.uniform(*span), log_uniform(rng, 50, 200)) for span in _FORMANTS_HZ[: rng.integers(3, 5)]]
    if rng.random() < 0.35:  # in parallel
        return np.sum([resonated(source, *formant) * 0.5**number for number, formant in enumerate(formants)], axis=0)
    for formant in formants:
        source = resonated(source, *formant)
    return source


def sung(words: Samples, rng: Generator) -> Samples:
    """Ten seconds of these words with their vowels held, each on one note."""
    blocks = words[: len(words) // HOP * HOP].reshape(-1, HOP)
    power, hiss = np.square(blocks).mean(axis=1), np.square(np.diff(blocks)).mean(axis=1)
    voiced = (hiss < 0.5 * power) & (power > power.max() / 1000)
    vowel = voiced & (power > 0.35 * ndimage.maximum_filter1d(power, 15))
    syllable = np.cumsum(np.diff(vowel, prepend=vowel[0]) & vowel)
    usual = log_uniform(rng, 1.1, 4)
    holds = np.maximum(usual * np.exp(rng.normal(0, 0.55, syllable[-1] + 1)), 1)
    dwell = np.where(vowel, holds[syllable], 1.15)
    frames = np.interp(np.arange(_FRAMES), np.cumsum(dwell) - dwell, np.arange(len(dwell)))
    held = effects.retimed(words, (frames * HOP).astype(np.int64))
    source = frames.astype(int)
    if rng.random() < 0.2:
        held = _vocoded(held, _tune(syllable[source], rng), voiced[source], rng)
    else:
        held = _pitch_corrected(held, syllable[source], rng)
    loudness = ndimage.gaussian_filter1d(power[source], 6) + power.max() / 100
    return held * np.repeat(loudness ** -rng.uniform(0.1, 0.4), HOP).astype(np.float32)  # as through a compressor


def _trimmed(corpus: Corpus, rng: Generator) -> Samples:
    sentence = pick(rng, corpus.sentences)
    spoken = np.flatnonzero(sentence.speech)
    return sentence.samples[spoken[0] * HOP : (spoken[-1] + 30) * HOP] if len(spoken) else sentence.samples


def _tune(syllables: NDArray[np.int64], rng: Generator) -> Samples:
    """The pitch at each sample: a note for each syllable, with slides between them, vibrato and jitter."""
    steps = 3 + np.cumsum(rng.choice([-2, -1, -1, 0, 0, 0, 1, 1, 2], syllables[-1] + 1))
    top = len(_SEMITONES) - 1
    notes = _SEMITONES[np.abs((steps + top) % (2 * top) - top)][syllables]
    notes = ndimage.gaussian_filter1d(notes.astype(float), rng.uniform(1, 5))
    notes += _vibrato(rng)
    semitones = np.interp(np.arange(LENGTH) / HOP, np.arange(_FRAMES), notes)
    semitones += rng.uniform(0.05, 0.45) * wander(rng, LENGTH, 8) + rng.uniform(0, 0.2) * wander(rng, LENGTH, 120)
    return np.asarray(log_uniform(rng, 130, 400) * 2 ** (semitones / 12), np.float32)


def _pitch_corrected(speech: Samples, syllables: NDArray[np.int64], rng: Generator) -> Samples:
    """Each syllable is bent onto a note of a scale, by playing it at a varying speed.

    The voice stays a real one. A network would know a vocoder by its artefacts, and learn nothing about songs.
    """
    pitch, periodic = _pitch(speech)
    key, bend = rng.uniform(0, 12), np.zeros(_FRAMES)
    scale = key + np.add.outer(np.arange(60, 120, 12), _SEMITONES[3:-1]).ravel()
    for syllable in np.unique(syllables[periodic]):
        frames = periodic & (syllables == syllable)
        note = scale[np.abs(scale - np.median(pitch[frames]) - rng.normal(0, 1.2)).argmin()]
        bend[frames] = (note - pitch[frames] + 6) % 12 - 6  # an error of an octave does no harm
    bend = ndimage.gaussian_filter1d(bend.clip(-4.5, 4.5), 1) * rng.uniform(0.85, 1)
    speed = 2 ** ((bend + _vibrato(rng)) / 12)
    frames = np.interp(np.arange(LENGTH) / HOP, np.cumsum(1 / speed) - 1 / speed, np.arange(_FRAMES))
    fine = resample(speech, RATE, 3 * RATE)
    return np.interp(frames * (3 * HOP), np.arange(len(fine)), fine).astype(np.float32)


def _pitch(speech: Samples) -> tuple[NDArray[np.float64], Flags]:
    """For each 10 ms, the pitch in semitones over 1 Hz and whether there is one, by normalised autocorrelation."""
    window = np.hanning(_WINDOW)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(speech, 2 * HOP), _WINDOW)[HOP // 2 :: HOP][:_FRAMES]
    own, tapered = (
        np.fft.irfft(np.abs(np.fft.rfft(x, 1024)) ** 2)[..., :_LONGEST_LAG] for x in (frames * window, window)
    )
    correlation = own / (own[:, :1] + 1e-12) / (tapered / tapered[0])
    lags = _SHORTEST_LAG + (correlation * np.linspace(1, 0.85, _LONGEST_LAG))[:, _SHORTEST_LAG:-1].argmax(axis=1)
    before, peak, after = (correlation[np.arange(_FRAMES), lags + step] for step in (-1, 0, 1))
    offset = ((before - after) / (2 * (before - 2 * peak + after) - 1e-9)).clip(-1, 1)
    return ndimage.median_filter(12 * np.log2(RATE / (lags + offset)), 3), peak > 0.55


def _vibrato(rng: Generator) -> NDArray[np.float64]:
    """In semitones, for each 10 ms."""
    return rng.choice([0, 0.15, 0.5]) * np.sin(np.arange(_FRAMES) * 2 * np.pi * rng.uniform(0.045, 0.065))


def _vocoded(speech: Samples, hz: Samples, voiced: NDArray[np.bool_], rng: Generator) -> Samples:
    """A channel vocoder: the speech's spectral envelope on a pulse train, wherever it is voiced."""
    pulse = np.fft.irfft(np.r_[0, np.ones(int(7800 / np.median(hz)))], 2048).astype(np.float32)
    breath = np.diff(white(rng, LENGTH + 1)) * np.float32(log_uniform(rng, 0.1, 0.8))
    spoken, buzz = (
        signal.stft(samples, nperseg=_WINDOW)[2] for samples in (speech, played(pulse / pulse.std(), hz) + breath)
    )
    envelope = ndimage.gaussian_filter1d(np.abs(spoken) ** 2, 4, axis=0) ** 0.5
    tuned = signal.istft(buzz * envelope / np.abs(buzz).std(), nperseg=_WINDOW)[1][:LENGTH]
    share = np.repeat(ndimage.uniform_filter1d(voiced.astype(np.float32), 3), HOP)
    return np.asarray(share * tuned + (1 - share) * speech, np.float32)
