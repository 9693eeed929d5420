"""The `reliability` signal in narrow-band noise, and its calibration (Berthommier and Glotin 1999)."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from streamfront.extraction import extract
from streamfront.lab.corpus.mixing import Samples, active_power, excerpt
from streamfront.lab.corpus.subbands import LEVELS, Meter, mixtures
from streamfront.lab.evaluation.noises import add_noise
from streamfront.stages.analysis.subbands import SUBBANDS_HZ
from streamfront.stages.reliability.harmonicity import Harmonicity
from streamfront.stages.reliability.mapping import HIGHEST_DB, LOWEST_DB, THRESHOLDS_DB

NARROW_SNR_DB = 9
_NARROW_HZ = 300


def narrow_band(subband: int, rate: int, seed: int = 0) -> Samples:
    """A minute of the paper's noise: 300 Hz wide, in the middle of the part of a subband that no other overlaps."""
    low = SUBBANDS_HZ[subband - 1][1] if subband else SUBBANDS_HZ[0][0]
    high = SUBBANDS_HZ[subband + 1][0] if subband + 1 < len(SUBBANDS_HZ) else SUBBANDS_HZ[-1][1]
    noise = np.random.default_rng([seed, subband]).standard_normal(60 * rate)
    inside = np.abs(np.fft.rfftfreq(len(noise), 1 / rate) - (low + high) / 2) <= _NARROW_HZ / 2
    return np.fft.irfft(np.fft.rfft(noise) * inside).astype(np.float32)


def in_narrow_bands(talks: Iterable[Samples], rate: int, seed: int = 0) -> NDArray[np.float64]:
    """Each subband's mean reliability over speech: a row for clean speech, then one for noise in each subband."""
    meter, rng = Meter(Harmonicity(), rate), np.random.default_rng(seed)
    noises = [narrow_band(subband, rate, seed) for subband in range(len(SUBBANDS_HZ))]
    measured = []
    for talk in talks:
        power, loud = active_power(talk, rate), meter.energies(talk)[1]
        noisy = [add_noise(talk, noise, power, NARROW_SNR_DB, rng) for noise in noises]
        measured.append([_reliability(audio, rate)[loud] for audio in (talk, *noisy)])
    return np.asarray(np.concatenate(measured, axis=1).mean(axis=1, dtype=np.float64))


def calibration(
    talks: Iterable[Samples], noise: Samples, rate: int, edges: Sequence[float], seed: int = 0
) -> tuple[NDArray[np.float64], float]:
    """For reliability between each pair of `edges`, how often the SNR was truly above its threshold.

    Also gives the mean gap between that share and the reliability. As in training, only speech
    counts, and every SNR from -21 to 39 dB has the same weight.
    """
    meter, rng = Meter(Harmonicity(), rate), np.random.default_rng(seed)
    said, true = [], []
    for talk in talks:
        for mixture, loud, snr_db in mixtures(meter, talk, excerpt(noise, len(talk), rng), rng):
            said.append(_reliability(mixture, rate)[loud])
            true.append(snr_db)
    stated, snr_db = np.concatenate(said), np.concatenate(true)
    inside = (snr_db >= LOWEST_DB) & (snr_db < HIGHEST_DB)
    levels = ((snr_db - LOWEST_DB) / (HIGHEST_DB - LOWEST_DB) * LEVELS).astype(int)
    classes = (levels + LEVELS * np.arange(len(THRESHOLDS_DB)))[inside]
    weights = 1 / np.bincount(classes)[classes]
    stated, clean = stated[inside], (snr_db > THRESHOLDS_DB)[inside]
    mass, promised, kept = (np.histogram(stated, edges, weights=weights * part)[0] for part in (1, stated, clean))
    return kept / np.where(mass > 0, mass, np.nan), float(np.abs(promised - kept).sum() / mass.sum())


def _reliability(audio: Samples, rate: int) -> Samples:
    return extract(audio, "multistream", sample_rate=rate, analysis_rate=rate, outputs=["reliability"])["reliability"]
