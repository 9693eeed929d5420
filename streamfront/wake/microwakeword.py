"""microWakeWord (Kevin Ahrendt), through the package `pymicro-wakeword`."""

import json
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import ModelError, needs_extra
from streamfront.wake import tflite
from streamfront.wake.engine import USUAL_DELAY_S, as_pcm

FEATURES = 40
BUILT_IN = {"alexa": 0.15, "hey_jarvis": 0.05, "hey_mycroft": -0.08, "okay_nabu": 0.15}
"""The packaged models, and how many seconds after its end each reports a word, as measured on synthesised speech."""

_STEP_BYTES = 320  # 10 ms
_MASKED_SHARE = 0.85  # of the cutoff


class Word(NamedTuple):
    """A model, and when it counts as having heard its word. The defaults are the usual ones of ESPHome's models."""

    name: str
    model: Path
    cutoff: float = 0.97
    window: int = 5
    """How many of its probabilities are averaged."""
    delay_s: float = USUAL_DELAY_S


def built_in(name: str) -> Word:
    manifest = tflite.library("pymicro_wakeword").parents[1] / f"models/{name}.json"
    return from_manifest(manifest)._replace(delay_s=BUILT_IN[name])


def from_manifest(path: Path) -> Word:
    """The word of a JSON manifest, as microWakeWord's training and ESPHome have them."""
    try:
        manifest = json.loads(path.read_bytes())
        micro, model = manifest["micro"], path.parent / manifest["model"]
        window = micro.get("sliding_window_size") or micro["sliding_window_average_size"]
        word = Word(path.stem, model, float(micro["probability_cutoff"]), int(window))
        step_ms = micro.get("feature_step_size", 10 if manifest.get("version", 2) > 1 else 20)
    except OSError as error:
        raise ModelError(f"cannot read the wake word manifest {path}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ModelError(f"{path} is not a microWakeWord manifest: {cause}") from None
    if not (0 < word.cutoff < 1 and 1 <= word.window <= 100):
        raise ModelError(f"{path}: probability_cutoff must lie between 0 and 1, and sliding_window_size from 1 to 100")
    if step_ms != 10:
        raise ModelError(f"{path} is for features every {step_ms} ms, and pymicro-wakeword makes them every 10")
    given, giving = tflite.shapes(model)
    if given[-1:] != [FEATURES] or np.prod(giving) != 1:
        raise ModelError(f"{model} is no microWakeWord model: it takes {given} and gives {giving}")
    return word


class MicroWakeWords:
    """An engine for any number of these models, which share one feature extractor."""

    rests = True
    masked = False
    """Whether a louder echo was taken out of the latest audio. That dulls a word, so a lower score then counts."""

    def __init__(self, words: Sequence[Word]) -> None:
        with needs_extra("wake"):
            from pymicro_features import MicroFrontend
        self._words, self._front_end = words, MicroFrontend
        self.reset()

    def reset(self) -> None:
        self._features, self._models = self._front_end(), [*map(_Model, self._words)]

    def push(self, samples: NDArray[np.float32]) -> tuple[str, float] | None:
        pcm, heard, share = as_pcm(samples), None, _MASKED_SHARE if self.masked else 1
        for at in range(0, len(pcm), _STEP_BYTES):
            if features := self._features.process_samples(pcm[at : at + _STEP_BYTES]).features:
                for model in self._models:
                    heard = (model.word.name, model.word.delay_s) if model.hears(features, share) else heard
        return heard


class _Model:
    """One word's network. It is given a whole stride at a time and averaged here, where the package would be slower."""

    def __init__(self, word: Word) -> None:
        self.word, self._network = word, _load(word)
        self._stride, self._network.stride = self._network.stride, 1
        self._rows: list[list[float]] = []
        self._recent = deque([0.0] * word.window, word.window)

    def hears(self, features: list[float], share: float) -> bool:
        self._rows.append(features)
        if len(self._rows) < self._stride:
            return False
        self._recent.append(self._network.process_streaming_prob(np.array([self._rows])))
        self._rows = []
        return sum(self._recent) > share * self.word.cutoff * self.word.window


def _load(word: Word) -> Any:
    from pymicro_wakeword import MicroWakeWord

    try:
        return MicroWakeWord(
            word.name,
            wake_word=word.name,
            tflite_model=tflite.loadable(word.model),
            probability_cutoff=word.cutoff,
            sliding_window_size=1,
            trained_languages=[],
            libtensorflowlite_c_path=tflite.library("pymicro_wakeword"),
        )
    except ValueError as error:
        raise ModelError(f"{word.model} is no quantised microWakeWord model: {error}") from None
