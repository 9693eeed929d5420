"""microWakeWord (Kevin Ahrendt), with the models, the features and the TensorFlow Lite of `pymicro-wakeword`.

That package's own class spends longer around each step of a network than in it, so the steps are taken here.
"""

import functools
import math
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import AliasChoices, AliasPath, ConfigDict, Field

from streamfront.audio.pcm import to_int16
from streamfront.core.config import read_document
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError, ModelError
from streamfront.wake import tflite
from streamfront.wake.engine import USUAL_DELAY_S, score_of, threshold_at

FEATURES = 40
BUILT_IN = {"alexa": 0.15, "hey_jarvis": 0.05, "hey_mycroft": -0.08, "okay_nabu": 0.15}
"""The packaged models, and how many seconds after its end each reports a word, as measured on synthesised speech."""

_STEP_MS, _STEP_BYTES = 10, 320
_FIRST_STEP_MS = 20  # of models of version 1, which take one row of features at a time
_MASKED_SHARE = 0.85  # of the cutoff
_MOST_CUTOFF = 0.995  # an 8-bit model gives at most 255/256


class Word(NamedTuple):
    """A model, and when it counts as having heard its word. The defaults are the usual ones of ESPHome's models."""

    name: str
    model: Path
    cutoff: float = 0.97
    window: int = 5
    """How many of its probabilities are averaged."""
    step_ms: int | None = None
    """The time between its rows of features, if a manifest says."""
    delay_s: float = USUAL_DELAY_S


def built_in(name: str) -> Word:
    manifest = tflite.library("pymicro_wakeword").parents[1] / f"models/{name}.json"
    return from_manifest(manifest)._replace(delay_s=BUILT_IN[name])


def _in_micro(*names: str) -> AliasChoices:
    return AliasChoices(*(AliasPath("micro", name) for name in names))


class _Manifest(Settings):
    model_config = ConfigDict(extra="ignore")

    model: str = Field(min_length=1)
    version: int = 2
    probability_cutoff: float = Field(gt=0, lt=1, validation_alias=_in_micro("probability_cutoff"))
    sliding_window_size: int = Field(
        ge=1, le=100, validation_alias=_in_micro("sliding_window_size", "sliding_window_average_size")
    )
    feature_step_size: int | None = Field(default=None, gt=0, validation_alias=_in_micro("feature_step_size"))


def from_manifest(path: Path) -> Word:
    """The word of a JSON manifest, as microWakeWord's training and ESPHome have them."""
    try:
        manifest = _Manifest(**read_document(path))
    except ConfigError as error:
        raise ModelError(f"{path} is not a microWakeWord manifest: {error}") from None
    step_ms = manifest.feature_step_size or (_FIRST_STEP_MS if manifest.version == 1 else None)
    model = path.parent / manifest.model
    return Word(path.stem, model, manifest.probability_cutoff, manifest.sliding_window_size, step_ms)


class MicroWakeWords:
    """An engine for any number of these models, which share one feature extractor."""

    rests = True
    masked = False
    """Whether the echo was louder than the person. Cancelling it also dulls a word, so the threshold is 15% lower."""
    score = 0.0
    """That of the last word heard."""

    def __init__(self, words: Sequence[Word], sensitivity: float = 0.5) -> None:
        tflite.library("pymicro_wakeword")
        from pymicro_features import MicroFrontend

        self._words, self._sensitivity, self._front_end = words, sensitivity, MicroFrontend
        to_int16(np.empty(0, np.float32))  # so that it is compiled now, and not at the first word
        self.reset()

    def reset(self) -> None:
        self._models = [_Model(word, self._sensitivity) for word in self._words]
        self._features = self._front_end()  # last, since its destructor swallows an exception that is under way

    def push(self, samples: NDArray[np.float32]) -> tuple[str, float] | None:
        pcm, heard, share = to_int16(samples).tobytes(), None, _MASKED_SHARE if self.masked else 1
        for at in range(0, len(pcm), _STEP_BYTES):
            if features := self._features.process_samples(pcm[at : at + _STEP_BYTES]).features:
                for model in self._models:
                    if (probability := model.hear(features) / share) > model.cutoff:
                        heard = model.word.name, model.word.delay_s
                        self.score = score_of(probability, model.word.cutoff)
        return heard


class _Model:
    """One word's streaming network, which takes a few rows of features at each step."""

    def __init__(self, word: Word, sensitivity: float) -> None:
        self.cutoff = min(threshold_at(sensitivity, word.cutoff), max(word.cutoff, _MOST_CUTOFF))
        self.word, self._network = word, tflite.Interpreter(word.model)
        given, giving = self._network.input, self._network.output
        if given.shape[-1:] != (FEATURES,) or math.prod(giving.shape) != 1:
            raise ModelError(f"{word.model} is no microWakeWord model: it takes {given.shape} and gives {giving.shape}")
        if not (given.levels and giving.levels):
            raise ModelError(f"{word.model} is no quantised microWakeWord model: it must take and give 8-bit integers")
        if (word.step_ms or (_FIRST_STEP_MS if math.prod(given.shape) == FEATURES else _STEP_MS)) != _STEP_MS:
            raise ModelError(
                f"{word.model} is for features every {word.step_ms or _FIRST_STEP_MS} ms, as microWakeWord's version 1 "
                f"was; use a model of version 2, for which pymicro-wakeword makes them every {_STEP_MS} ms"
            )
        self._byte_of = _quantised_features(given).__getitem__
        self._rows, self._step_bytes = b"", math.prod(given.shape)
        self._recent = deque([0.0] * word.window, word.window)

    def hear(self, features: list[float]) -> float:
        """The mean of its recent probabilities, or 0 if it has too few rows for a step."""
        self._rows += bytes(map(self._byte_of, features))
        if len(self._rows) < self._step_bytes:
            return 0
        rows, self._rows = self._rows, b""
        self._recent.append(self._network.output.dequantised(self._network.run(rows)[0]))
        return sum(self._recent) / self.word.window


class _QuantisedFeatures(dict[float, int]):
    """The byte of each value that a feature has had. There are some 700, and looking one up is quicker than NumPy."""

    def __init__(self, tensor: tflite.Tensor) -> None:
        self._tensor = tensor

    def __missing__(self, feature: float) -> int:
        return self.setdefault(feature, self._tensor.quantised(feature))


_quantised_features = functools.cache(_QuantisedFeatures)
