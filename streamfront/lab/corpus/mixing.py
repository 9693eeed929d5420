"""Speech and noise, mixed at a known SNR."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]


def active_power(speech: Samples, rate: int) -> float:
    """The mean square over the 10 ms blocks that lie within 200 ms after one of speech.

    Speech is whatever comes within 30 dB of the loud blocks, so pauses do not lower the level.
    """
    block = min(rate // 100, len(speech))
    power = np.square(speech[: len(speech) // block * block], dtype=np.float64).reshape(-1, block).mean(axis=1)
    loud = power >= np.percentile(power, 99) / 1000
    return float(power[np.convolve(loud, np.ones(21))[: len(power)] > 0].mean())


def at_level(speech: Samples, level_db: float, rate: int) -> Samples:
    """Scaled so that its active power is at this level. Silence stays silent."""
    return speech * np.float32(10 ** (level_db / 20) / (active_power(speech, rate) + 1e-20) ** 0.5)


def excerpt(noise: Samples, length: int, rng: np.random.Generator) -> Samples:
    """`length` samples of a noise from a random place, going round if it is short."""
    return np.resize(np.roll(noise, -int(rng.integers(len(noise)))), length)


def at_snr(noise: Samples, speech_power: float, snr_db: float) -> Samples:
    """The noise, scaled to lie `snr_db` under speech of this power."""
    power = max(float(np.mean(np.square(noise, dtype=np.float64))), 1e-20)
    return noise * np.float32(np.sqrt(speech_power / power / 10 ** (snr_db / 10)))


def babble(talkers: Sequence[Samples], length: int, rng: np.random.Generator) -> Samples:
    """All the talkers at once, equally loud."""
    voices = [at_snr(excerpt(talker, length, rng), 0.003 / len(talkers), 0) for talker in talkers]
    return np.sum(voices, axis=0, dtype=np.float32)


def decibels(signal: NDArray[np.floating], reference: NDArray[np.floating]) -> float:
    """The ratio of two signals' energies, in dB. For a microphone over a canceller's output it is the ERLE."""
    return float(10 * np.log10((signal @ signal + 1e-20) / (reference @ reference + 1e-20)))
