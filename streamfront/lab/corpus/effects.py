"""What happens to sound on its way to a recording, drawn at random."""

import io
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import soundfile
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples

T = TypeVar("T")


def pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.integers(len(choices)))]


def happens(rng: Generator, share: float) -> bool:
    """True for this share of calls. What never happens draws no number, so it leaves a seed's other draws alone."""
    return share > 0 and rng.random() < share


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def white(rng: Generator, length: int) -> Samples:
    return rng.standard_normal(length, np.float32)


def decay(length: int, seconds: float) -> Samples:
    """An envelope that falls by 60 dB in this time."""
    return np.exp(np.maximum(np.arange(length, dtype=np.float32) * np.float32(-6.9 / seconds / RATE), -30))


def peaking_at(samples: Samples, peak: float) -> Samples:
    return samples * np.float32(peak / max(float(np.abs(samples).max()), 1e-9))


def at_speed(samples: Samples, speed: float) -> Samples:
    """Played faster or slower, which moves pitch and formants alike."""
    return resample(samples, 400 * round(speed * RATE / 400), RATE)


def retimed(samples: Samples, places: NDArray[np.int64]) -> Samples:
    """At another pace but the same pitch: each new 10 ms comes from about its place, given in samples.

    This is WSOLA (Verhelst and Roelands 1993): every grain is shifted to where it best continues the last.
    """
    padded, window = np.pad(samples, (2 * HOP, 6 * HOP)), np.hanning(2 * HOP + 1)[:-1].astype(np.float32)
    joined, at = np.zeros((len(places) + 1) * HOP, np.float32), int(places[0])
    for number, place in enumerate(places):
        at = place + int(np.correlate(padded[place : place + 4 * HOP], padded[at + HOP : at + 3 * HOP]).argmax())
        joined[number * HOP : (number + 2) * HOP] += padded[at : at + 2 * HOP] * window
    return joined[HOP:]


def in_room(samples: Samples, reverberation_s: float, direct_db: float, rng: Generator) -> Samples:
    """Heard in a room with this reverberation time, and this ratio of direct to reflected energy."""
    length = round(reverberation_s * RATE)
    low = signal.lfilter([0.4], [1, -0.6], noise := white(rng, length))
    response = low * decay(length, reverberation_s)
    response += (noise - low) * decay(length, reverberation_s * rng.uniform(0.5, 1))
    response[: rng.integers(20, 240)] = 0
    response[rng.integers(10, 640, 6)] += rng.normal(0, 5, 6)  # a table, the nearest walls
    response *= 10 ** (-direct_db / 20) / np.linalg.norm(response)
    response[0] = 1
    return np.asarray(signal.oaconvolve(samples, response.astype(np.float32))[: len(samples)])


def in_measured_room(samples: Samples, response: Samples, distance: float) -> Samples:
    """Heard through the first half second of a response, whose reflections are scaled by `distance`."""
    response = response[: RATE // 2].copy()
    response[RATE // 200 :] *= distance
    return np.asarray(signal.fftconvolve(samples, response)[: len(samples)])


def at_drr(samples: Samples, response: Samples, drr_db: float) -> Samples:
    """Through a measured response, whose reflections are scaled to this ratio of direct to reverberant sound."""
    direct, reflected = np.linalg.norm(response[: RATE // 200]), np.linalg.norm(response[RATE // 200 : RATE // 2])
    return in_measured_room(samples, response, float(direct / reflected) * 10 ** (-drr_db / 20))


def whispered(samples: Samples, rng: Generator) -> Samples:
    """Noise with the formants of this speech, and as little bass as a whisper has."""
    hz, _, spectra = signal.stft(samples, RATE, nperseg=128)  # too short a window to resolve harmonics
    breath = signal.stft(white(rng, len(samples)), nperseg=128)[2]
    envelope = ndimage.uniform_filter(np.abs(spectra), 3) / (1 + (rng.uniform(300, 900) / (hz[:, None] + 1)) ** 2)
    return np.asarray(signal.istft(envelope * breath, nperseg=128)[1][: len(samples)], np.float32)


def damaged(samples: Samples, rng: Generator) -> Samples:
    """Now and then clipped, compressed, or put through a telephone codec."""
    samples, choice = peaking_at(samples, 0.9), rng.random()
    if choice < 0.05:
        return np.clip(samples * np.float32(log_uniform(rng, 2, 12)), -1, 1)
    if choice < 0.1:
        envelope = signal.lfilter([0.002], [1, -0.998], np.abs(samples))
        return peaking_at((samples / (envelope + 0.005) ** 0.6).astype(np.float32), 0.9)
    if choice < 0.17:
        file, codec = io.BytesIO(), str(rng.choice(["GSM610", "ULAW", "IMA_ADPCM"]))
        soundfile.write(file, peaking_at(resample(samples, RATE, 8000), 0.9), 8000, codec, format="WAV")
        file.seek(0)
        with soundfile.SoundFile(file) as coded:
            return np.resize(resample(coded.read(coded.frames, "float32"), 8000, RATE), len(samples))
    return samples
