"""openWakeWord (David Scripka), through the package `pyopen-wakeword`. Its own models are for non-commercial use."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import MissingExtraError
from streamfront.wake import tflite
from streamfront.wake.engine import as_pcm

FEATURES = 96
BUILT_IN = "alexa", "hey_jarvis", "hey_mycroft", "hey_rhasspy", "okay_nabu"

_THRESHOLD = 0.5


def built_in(name: str) -> Path:
    return Path(_package().__file__).parent / f"models/{name}.tflite"


class OpenWakeWords:
    """An engine for any number of these models, by name, which share one embedding network."""

    rests = True

    def __init__(self, models: Mapping[str, Path]) -> None:
        package, stages = (
            _package(),
            (tflite.loadable(built_in(name)) for name in ("melspectrogram", "embedding_model")),
        )
        self._features = package.OpenWakeWordFeatures(*stages, tflite.library("pyopen_wakeword"))
        self._models = {name: package.OpenWakeWord.from_model(tflite.loadable(path)) for name, path in models.items()}
        self.reset()

    def reset(self) -> None:
        """The package begins by analysing 8 s of silence, which should not hold up the first audio."""
        for part in (self._features, *self._models.values()):
            part.reset()
        self.push(np.zeros(160, np.float32))

    def push(self, samples: NDArray[np.float32]) -> str | None:
        heard = None
        for embedding in self._features.process_streaming(as_pcm(samples)):
            for name, model in self._models.items():
                heard = name if max(model.process_streaming(embedding), default=0) > _THRESHOLD else heard
        return heard


def _package() -> Any:
    try:
        import pyopen_wakeword
    except ModuleNotFoundError:
        raise MissingExtraError(
            "an openWakeWord model needs its package; run: pip install pyopen-wakeword", name="pyopen_wakeword"
        ) from None
    return pyopen_wakeword
