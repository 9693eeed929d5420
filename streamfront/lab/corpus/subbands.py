"""Speech in noise whose true SNR is known in each of harmonicity's subbands."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamfront.core.config import Config
from streamfront.core.stage import QUIETEST
from streamfront.extraction import extract
from streamfront.lab.corpus.mixing import Samples
from streamfront.pipeline import Pipeline
from streamfront.stages.analysis.spectrum import Spectrum
from streamfront.stages.reliability.harmonicity import Harmonicity
from streamfront.stages.reliability.mapping import HIGHEST_DB, LOWEST_DB

LEVELS = 20
"""The SNR axis has this many classes of 3 dB."""

_MIXTURES = 5  # of each piece, spread over the SNR axis
_SPEECH_RANGE_DB = 30


class Meter:
    """Measures harmonicity, and the subband energies behind the true SNR, on the default grid of frames."""

    def __init__(self, harmonicity: Harmonicity, rate: int) -> None:
        self.rate = rate
        harmonicity = harmonicity.but(source="samples", target="harmonicity")
        spectrum = Spectrum(taper="hann", preemphasis=0)
        self._config = Config(stages=(spectrum, harmonicity), outputs=("power", "harmonicity"))
        power, self.signal = Pipeline(self._config, sample_rate=rate, analysis_rate=rate).signals.values()
        grid, bins = self._config.grid(rate), power.frequencies()[:, None]
        low, high = harmonicity.edges_hz(grid).T
        self._members = ((low <= bins) & (bins <= high)).astype(np.float32)
        self._reach = grid.frames_in(harmonicity.window_ms / 2)

    def harmonicity(self, audio: Samples) -> Samples:
        return self._extract(audio, "harmonicity")

    def energies(self, audio: Samples) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Each subband's mean energy in the harmonicity's window, and which frames are loud enough for speech."""
        energy = (self._extract(audio, "power") @ self._members).astype(np.float64)
        if not len(energy):
            return energy, np.zeros(0, bool)
        total = energy.sum(axis=1)
        loud = total > max(np.percentile(total, 99) / 10 ** (_SPEECH_RANGE_DB / 10), 100 * QUIETEST)
        padded = np.pad(energy, [(self._reach, self._reach), (0, 0)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * self._reach + 1, axis=0)
        return windows.mean(axis=2) + QUIETEST, loud

    def _extract(self, audio: Samples, name: str) -> Samples:
        return extract(audio, self._config, sample_rate=self.rate, analysis_rate=self.rate, outputs=[name])[name]


def mixtures(
    meter: Meter, speech: Samples, noise: Samples, rng: np.random.Generator
) -> Iterator[tuple[Samples, NDArray[np.bool_], NDArray[np.float64]]]:
    """Mixtures across the SNR axis, each with its speech frames and their true SNR in dB in every subband."""
    speech_energy, loud = meter.energies(speech)
    if not loud.any():
        return
    ratio = (speech_energy / meter.energies(noise)[0])[loud]
    for snr_db in LOWEST_DB + (HIGHEST_DB - LOWEST_DB) * (np.arange(_MIXTURES) + rng.random()) / _MIXTURES:
        noise_power = np.exp(np.log(ratio).mean()) / 10 ** (snr_db / 10)
        mixture = speech + noise * np.float32(np.sqrt(noise_power))
        yield mixture / np.abs(mixture).max(), loud, 10 * np.log10(ratio / noise_power)
