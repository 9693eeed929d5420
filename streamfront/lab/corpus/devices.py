"""What a device does to sound between its loudspeaker's input and its microphone, drawn at random."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.effects import log_uniform
from streamfront.lab.corpus.mixing import Samples


def distorted(played: Samples, rng: Generator) -> Samples:
    """Through a loudspeaker that is driven too hard: it saturates, clips, or gives way more to one side."""
    peak = np.abs(played).max() + np.float32(1e-9)
    level, kind = played / peak, rng.integers(4)
    if kind == 0:
        level = np.tanh(level * np.float32(rng.uniform(1, 4)))
    elif kind == 1:
        level = np.clip(level, -(limit := np.float32(rng.uniform(0.3, 0.8))), limit)
    elif kind == 2:
        level = np.arctan(np.float32(rng.uniform(1, 4)) * (level + np.float32(rng.uniform(-0.3, 0.3)) * level * level))
    else:
        level = np.tanh(level * np.where(level > 0, *rng.uniform(0.5, 3, 2).astype(np.float32)))
    return np.asarray(level * np.float32(played.std() / (level.std() + 1e-9)))


def compressed(played: Samples, rng: Generator) -> Samples:
    """Through the limiter that guards a small loudspeaker."""
    peaks = np.abs(np.pad(played, (0, -len(played) % (HOP // 4)))).reshape(-1, HOP // 4).max(axis=1)
    release = np.arange(len(peaks)) / (400 * log_uniform(rng, 0.03, 1))
    held = np.maximum.accumulate(np.log(peaks + 1e-9) + release) - release
    over = np.maximum(held - held.max() + rng.uniform(0.5, 2.5), 0)
    gain = np.exp(-rng.uniform(0.3, 1) * np.convolve(over, [0.25, 0.5, 0.25], "same"))
    return played * np.interp(np.arange(len(played)) / (HOP // 4), np.arange(len(gain)), gain).astype(np.float32)


def voiced(samples: Samples, rng: Generator) -> Samples:
    """Through a small loudspeaker's response: little bass, and a few resonances."""
    sections = [signal.butter(rng.choice([2, 4]), log_uniform(rng, 60, 700), "high", fs=RATE, output="sos")]
    for _ in range(rng.integers(4)):
        ring, poles = signal.iirpeak(log_uniform(rng, 300, 6000), rng.uniform(1, 8), fs=RATE)
        sections.append(np.r_[poles + ring * rng.uniform(-0.7, 3), poles][None])
    return np.asarray(signal.sosfilt(np.vstack(sections), samples), np.float32)


def half_cancelled(echo: Samples, rng: Generator) -> Samples:
    """As a device's own canceller leaves it, once that has woken: in patches, whose phase keeps changing."""
    transform = signal.ShortTimeFFT.from_window("hann", RATE, 2 * HOP, HOP)
    spectra = transform.stft(echo)
    depth_db, turn = rng.uniform(4, 16), rng.uniform(0.3, 3)
    gains = 10 ** (np.minimum(_patches(spectra.shape, rng), 1.5) * depth_db / 20)
    gains = gains * np.exp(1j * turn * _patches(spectra.shape, rng))
    left = np.asarray(transform.istft(spectra * gains, k1=len(echo)), np.float32)
    left *= np.float32(10 ** rng.uniform(-0.8, 0) * echo.std() / (left.std() + 1e-12))
    return faded(echo, left, int(np.argmax(np.abs(echo) > echo.std()) + rng.uniform(0, 1.2) * RATE), 10 * HOP)


def drifted(samples: Samples, ppm: int) -> Samples:
    """As a clock hears it that runs this many parts in a million faster."""
    return _as_long_as(resample(samples, 1_000_000, 1_000_000 + ppm), samples)


def delayed(samples: Samples, count: int) -> Samples:
    return _as_long_as(np.pad(samples, (count, 0)), samples)


def through(samples: Samples, response: Samples) -> Samples:
    """Through a room, without a change of level for white noise."""
    return np.asarray(signal.oaconvolve(samples, response / np.linalg.norm(response))[: len(samples)], np.float32)


def faded(before: Samples, after: Samples, at: int, length: int) -> Samples:
    """From one signal to another, over `length` samples from `at`."""
    share = np.clip((np.arange(len(before), dtype=np.float32) - np.float32(at)) / np.float32(length), 0, 1)
    return np.asarray(before + (after - before) * share)


def _patches(shape: tuple[int, ...], rng: Generator) -> Samples:
    """A smooth random field over bins and frames, of unit deviation."""
    sizes = log_uniform(rng, 1, 12), log_uniform(rng, 1.5, 12)
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), sizes, mode="wrap", truncate=2.5)
    return np.asarray(field / field.std())


def _as_long_as(samples: Samples, other: Samples) -> Samples:
    return np.pad(samples, (0, max(len(other) - len(samples), 0)))[: len(other)]
