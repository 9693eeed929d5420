"""What `vts` and `particle` share: an enhancer's inputs, and the Gaussian mixture model (GMM) of clean speech."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from streamfront.core.frames import Frames
from streamfront.core.stage import QUIETEST
from streamfront.errors import AudioError, ConfigError, needs_extra
from streamfront.lab.corpus.pieces import Progress, Reservoir, tracked
from streamfront.models import Model
from streamfront.pipeline import Pipeline
from streamfront.presets import load_config
from streamfront.stages.enhance.prior import LOG_RANGE, Enhancer, Prior

Logs = NDArray[np.float32]

FRAMES = 32_000
"""The most frames that a mixture is fitted to."""

_FRAMES_PER_COMPONENT = 10
_ITERATIONS = 30
_ADDED_VARIANCE = 0.02
_PAUSE_SHARE = 0.1  # of a recording's frames, those that are taken as its pauses
_CLEAN_SHARE = 0.85  # of the recordings, those whose pauses lie under the background


class EnhancerInputs:
    """Runs the stages that come before a config's enhancer."""

    def __init__(self, preset: str, kind: str, rate: int) -> None:
        config = load_config(preset)
        types = [stage.model_kind if isinstance(stage, Enhancer) else None for stage in config.stages]
        if kind not in types:
            raise ConfigError(f"this config has no {kind} stage to train a model for")
        at = types.index(kind)
        self._kind, self._names = kind, [str(name) for name in config.stages[at].reads]
        before = config.but(stages=config.stages[:at])
        self._pipe = Pipeline(before, sample_rate=rate, analysis_rate=rate, outputs=self._names)
        self.signal = self._pipe.signals[self._names[0]]
        self.signal.expect("energy")

    def model(self, arrays: Mapping[str, NDArray[np.floating]], credit: str) -> Model:
        """The model that holds these arrays and fits this enhancer's input."""
        single = {name: array.astype(np.float32) for name, array in arrays.items()}
        return Model(self._kind, single, self.signal.analysis, credit)

    def logs(self, samples: NDArray[np.float32]) -> list[Logs]:
        """The logarithms of the energies, of the noise and of the speech level, for each frame."""
        self._pipe.reset()
        frames = Frames.concatenate([self._pipe.push(samples), self._pipe.flush()])
        return [np.log(np.maximum(frames[name], np.float32(QUIETEST))) for name in self._names]


class CleanSpeech:
    """Collects clean recordings, and fits the prior to them."""

    def __init__(self, rng: np.random.Generator) -> None:
        with needs_extra("train"):
            from sklearn.mixture import GaussianMixture

        self._mixture, self._rng = GaussianMixture, rng
        self._frames, self._pauses = Reservoir(FRAMES, rng), Reservoir(FRAMES, rng)

    def add(self, energies: Logs, level: Logs) -> Logs:
        """Take one recording. Gives its sounding frames, relative to the level at which it settles."""
        relative = np.clip(energies[sounding(energies)] - level[-1:, None], -LOG_RANGE, LOG_RANGE)
        if len(relative):
            self._frames.add(relative)
            self._pauses.add(np.quantile(relative, [_PAUSE_SHARE], axis=0))
        return relative

    def fit(self, components: int, progress: Progress) -> Prior:
        """Fit the mixture by expectation maximisation."""
        rows = self._frames.rows
        if len(rows) < (needed := _FRAMES_PER_COMPONENT * components):
            raise AudioError(f"{components} components need {needed} frames of sound, but the audio has {len(rows)}")
        mixture = self._mixture(
            components,
            covariance_type="diag",
            reg_covar=_ADDED_VARIANCE,
            init_params="k-means++",
            max_iter=6,
            warm_start=True,
            random_state=int(self._rng.integers(2**32)),
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # each short run "did not converge"
            for _ in tracked(progress, "fitting speech", range(0, _ITERATIONS, mixture.max_iter)):
                mixture.fit(rows)
        background = np.quantile(self._pauses.rows, _CLEAN_SHARE, axis=0).astype(np.float64)
        return Prior(mixture.weights_, mixture.means_, mixture.covariances_, background)


def sounding(energies: Logs) -> NDArray[np.bool_]:
    """Which frames are not digital silence."""
    return np.asarray(energies.max(axis=1) > np.log(2 * QUIETEST))
