"""openWakeWord (David Scripka), through the package `pyopen-wakeword`. Its own models are for non-commercial use."""

import functools
import os
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import to_int16
from streamfront.errors import MissingExtraError, ModelError
from streamfront.wake import tflite

FEATURES = 96
BUILT_IN = "alexa", "hey_jarvis", "hey_mycroft", "hey_rhasspy", "okay_nabu"

_THRESHOLD = 0.5


def built_in(name: str) -> Path:
    return Path(_package().__file__).parent / f"models/{name}.tflite"


class OpenWakeWords:
    """An engine for any number of these models, by name, which share one embedding network."""

    rests = True

    def __init__(self, models: Mapping[str, Path]) -> None:
        package = _package()
        stages = (_loadable(built_in(name)) for name in ("melspectrogram", "embedding_model"))
        self._features = package.OpenWakeWordFeatures(*stages, tflite.library("pyopen_wakeword"))
        self._models = {name: package.OpenWakeWord.from_model(_loadable(path)) for name, path in models.items()}
        self.reset()

    def reset(self) -> None:
        """The package begins by analysing 8 s of silence, which should not hold up the first audio."""
        for part in (self._features, *self._models.values()):
            part.reset()
        self.push(np.zeros(160, np.float32))

    def push(self, samples: NDArray[np.float32]) -> str | None:
        heard = None
        for embedding in self._features.process_streaming(to_int16(samples).tobytes()):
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
