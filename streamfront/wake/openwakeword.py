"""openWakeWord (David Scripka), through the package `pyopen-wakeword`. Its own models are for non-commercial use."""

import functools
import os
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import to_int16
from streamfront.errors import ModelError
from streamfront.wake import tflite
from streamfront.wake.engine import score_of, threshold_at

FEATURES = 96
BUILT_IN = "alexa", "hey_jarvis", "hey_mycroft", "hey_rhasspy", "okay_nabu"

_THRESHOLD = 0.5
_MOST_ROWS = 80  # of embeddings, which is all that the package keeps


def built_in(name: str) -> Path:
    return tflite.library("pyopen_wakeword").parents[1] / f"models/{name}.tflite"


class OpenWakeWords:
    """An engine for any number of these models, by name, which share one embedding network."""

    rests = True
    score = 0.0
    """That of the last word heard."""

    def __init__(self, models: Mapping[str, Path], sensitivity: float = 0.5) -> None:
        self._threshold = threshold_at(sensitivity, _THRESHOLD)
        library = tflite.library("pyopen_wakeword")
        from pyopen_wakeword import OpenWakeWord, OpenWakeWordFeatures

        mel, embedding = (_loadable(built_in(name)) for name in ("melspectrogram", "embedding_model"))
        self._features = OpenWakeWordFeatures(mel, embedding, library)
        self._models = {name: OpenWakeWord.from_model(_loadable(_check(path))) for name, path in models.items()}
        self.reset()

    def reset(self) -> None:
        """The package begins by analysing 8 s of silence, which should not hold up the first audio."""
        self._features.reset()
        for model in self._models.values():
            model.reset()
        self.push(np.zeros(160, np.float32))

    def push(self, samples: NDArray[np.float32]) -> str | None:
        heard = None
        for embedding in self._features.process_streaming(to_int16(samples).tobytes()):
            for name, model in self._models.items():
                if (probability := max(model.process_streaming(embedding), default=0)) > self._threshold:
                    heard, self.score = name, score_of(probability, _THRESHOLD)
        return heard


def _check(path: Path) -> Path:
    """The package ignores TensorFlow Lite's errors, and so would be deaf with a model that it cannot feed."""
    given = tflite.Interpreter(path).input
    if given.levels or given.shape[::2] != (1, FEATURES) or given.shape[1] > _MOST_ROWS:
        raise ModelError(
            f"openWakeWord cannot run {path}: it must take floats, of shape (1, {_MOST_ROWS} or fewer, {FEATURES}), "
            f"and takes {'integers' if given.levels else 'floats'}, of shape {given.shape}"
        )
    return path


def _loadable(path: Path) -> Path:
    """A path by which the package can open this model. On Windows it takes only ASCII, so that may be a copy's."""
    path = path.resolve()
    if sys.platform != "win32" or str(path).isascii():
        return path
    return Path(_copy_of(path, path.stat().st_mtime_ns).name, "model.tflite")


@functools.cache
def _copy_of(path: Path, _modified: int) -> tempfile.TemporaryDirectory[str]:
    """The folder of a copy, which goes at exit. The user's own temporary folder may have their name in its path."""
    for parent in filter(None, (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"))):
        if str(Path(parent).resolve()).isascii() and os.path.isdir(parent):
            folder = tempfile.TemporaryDirectory(prefix="streamfront-", dir=parent, ignore_cleanup_errors=True)
            shutil.copyfile(path, Path(folder.name, "model.tflite"))
            return folder
    raise ModelError(f"TensorFlow Lite cannot open {path}, which is not ASCII; set TEMP to a folder whose path is")
