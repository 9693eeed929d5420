"""Where a clean recording holds speech, by a rule on its energy. These labels are model-labelled."""

import numpy as np
from numpy.typing import NDArray

from streamfront.core.config import Config
from streamfront.extraction import extract
from streamfront.lab.corpus.mixing import Samples
from streamfront.stages.networks.filterbank import CORNERS_HZ, VoiceBands, VoiceSpectrum

RATE = 16_000
HOP = 160
CLOSURE_FRAMES = 15
"""A gap up to this long, such as the closure of a stop, is part of the speech."""

Flags = NDArray[np.bool_]

_ANALYSIS = Config(stages=(VoiceSpectrum(), VoiceBands()), outputs=("voice.bands",), edges="mirror")


def band_energies(samples: Samples) -> NDArray[np.float32]:
    """The network's bands for 16 kHz audio. Row `i` is centred on the `i`th block of 10 ms."""
    return extract(samples, _ANALYSIS, sample_rate=RATE)["voice.bands"]


def runs(flags: Flags) -> NDArray[np.int64]:
    """The start and the end of each run of true values, as rows."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def bridged(flags: Flags, longest: int) -> Flags:
    """`flags`, with the gaps of up to `longest` between its runs filled."""
    filled = flags.copy()
    for start, end in runs(flags).ravel()[1:-1].reshape(-1, 2):
        filled[start:end] = end - start <= longest
    return filled


def activity(samples: Samples) -> Flags:
    """For each 10 ms of clean 16 kHz speech, whether it is speech.

    A stretch counts if it stands out of the recording's floor and holds something as loud as a
    vowel, or lies right beside one that does. That leaves out most breaths and clicks.
    """
    energy, centres = band_energies(samples), CORNERS_HZ[1:-1]
    low, high = (
        10 * np.log10(energy[:, (centres > lowest) & (centres < highest)].sum(axis=1) + 1e-12)
        for lowest, highest in ((110, 1500), (1500, 8000))
    )
    peak = np.percentile(np.maximum(low, high), 98)
    audible = (low > max(peak - 33, np.percentile(low, 5) + 8)) | (high > max(peak - 36, np.percentile(high, 5) + 9))
    vowel = audible & (low > peak - 18)
    near_vowel = np.convolve(vowel, np.ones(51))[25:-25] > 0
    speech = np.zeros(len(energy), np.bool_)
    for start, end in runs(bridged(audible & near_vowel, 7)):
        speech[start:end] = vowel[start:end].sum() >= 3
    return bridged(speech, CLOSURE_FRAMES)
