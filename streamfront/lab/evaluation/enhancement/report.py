"""The mean squared log-mel error that a feature enhancer leaves in noise, and its change to clean speech."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import MAX_MAGNITUDE
from streamfront.core.stage import QUIETEST
from streamfront.extraction import extract
from streamfront.lab.corpus.mixing import Samples, active_power
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.noises import add_noise
from streamfront.lab.evaluation.tables import Table
from streamfront.presets import ConfigLike

_SPEECH_RANGE_DB = 30


class EnhancementScore:
    """Sums a config's squared errors in dB, between its `bands` and `enhanced` and the clean `bands`.

    Each recording is a new stream, so the errors include the time that the trackers take to settle.
    """

    def __init__(self, config: ConfigLike, rate: int, gain_db: float = 0) -> None:
        self._config, self._rate, self._gain = config, rate, np.float32(10 ** (gain_db / 20))
        self._errors: dict[str, NDArray[np.float64]] = {}
        self._changes, self._frames = np.zeros(2), np.zeros(2)

    def add(self, clean: Samples, mixtures: Mapping[str, Samples]) -> None:
        """Take one recording, and that recording in each noise."""
        truth, passed = self._decibels(clean)
        if not len(truth):
            return
        loudness = 10 * np.log10(np.sum(10 ** (truth / 10), axis=1))
        spoken = loudness > np.percentile(loudness, 99) - _SPEECH_RANGE_DB
        change = np.square(passed - truth).mean(axis=1)
        self._changes += change[spoken].sum(), change.sum()
        self._frames += spoken.sum(), len(spoken)
        for name, mixture in mixtures.items():
            errors = np.square(self._decibels(mixture) - truth).sum(axis=(1, 2))
            self._errors[name] = self._errors.get(name, 0) + errors

    @property
    def remaining(self) -> dict[str, float]:
        """For each noise, the mean squared error after enhancement as a share of that before."""
        return {name: float(after / max(before, QUIETEST)) for name, (before, after) in self._errors.items()}

    @property
    def clean_change_db(self) -> tuple[float, float]:
        """The root mean square change to clean audio: in frames of speech, and in all frames."""
        if not self._frames.all():
            raise EvaluationError("the recordings are too short to hold a frame")
        spoken, overall = np.sqrt(self._changes / self._frames)
        return float(spoken), float(overall)

    def _decibels(self, samples: Samples) -> NDArray[np.float64]:
        scaled = np.clip(samples * self._gain, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        outputs = ["bands", "enhanced"]
        frames = extract(scaled, self._config, sample_rate=self._rate, analysis_rate=self._rate, outputs=outputs)
        return 10 * np.log10(np.maximum([frames[name] for name in outputs], QUIETEST), dtype=np.float64)


def compare(
    configs: Mapping[str, ConfigLike],
    recordings: Iterable[Samples],
    noises: Mapping[str, Samples],
    *,
    rate: int = 16_000,
    snr_db: float = 5,
    gains_db: Sequence[float] = (0,),
    seed: int = 0,
) -> Table:
    """Score each config at each input gain, all on the same mixtures."""
    scores = {(name, gain): EnhancementScore(configs[name], rate, gain) for name in configs for gain in gains_db}
    rng = np.random.default_rng(seed)
    for clean in filter(len, recordings):
        power = active_power(clean, rate)
        mixtures = {name: add_noise(clean, noise, power, snr_db, rng) for name, noise in noises.items()}
        for score in scores.values():
            score.add(clean, mixtures)
    return Table(
        f"Mean squared log-mel error left at {snr_db:g} dB SNR (% of the noisy input's), and RMS change to clean audio",
        ["Preset", "Gain (dB)", *noises, "Clean: speech (dB)", "Clean: all (dB)"],
        [
            [name, f"{gain:+g}", *(f"{100 * share:.0f}" for share in score.remaining.values()), *score.clean_change_db]
            for (name, gain), score in scores.items()
        ],
    )
