"""Looks into a TensorFlow Lite file before an engine loads it. The engines' packages crash on a bad one."""

import ctypes
import functools
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path

from streamfront.errors import ModelError, needs_extra

_POINTER = ctypes.c_void_p


def library(package: str) -> Path:
    """The TensorFlow Lite C library that this package brings."""
    spec = importlib.util.find_spec(package)
    found = Path(spec.origin).parent.glob("lib/*tensorflowlite_c.*") if spec and spec.origin else ()
    for path in found:
        return path
    with needs_extra("wake"):
        raise ModuleNotFoundError(name=package)


def loadable(path: Path) -> Path:
    """A path by which TensorFlow Lite can open this file. On Windows it takes only ASCII, so that may be a copy's."""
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


def shapes(path: Path) -> tuple[list[int], list[int]]:
    """The shapes of a model's input and output. Raises `ModelError` unless it loads, and has one of each."""
    try:
        with path.open("rb") as file:
            is_tflite = file.read(8)[4:] == b"TFL3"
    except OSError as error:
        raise ModelError(f"cannot read the wake word model {path}: {error.strerror}") from None
    if not is_tflite:
        raise ModelError(f"{path} is no wake word model; give a .tflite file, or microWakeWord's .json manifest of one")
    has_micro = importlib.util.find_spec("pymicro_wakeword") or not importlib.util.find_spec("pyopen_wakeword")
    lite = ctypes.CDLL(str(library("pymicro_wakeword" if has_micro else "pyopen_wakeword")))
    for name in ("ModelCreateFromFile", "InterpreterCreate", "InterpreterGetInputTensor", "InterpreterGetOutputTensor"):
        getattr(lite, f"TfLite{name}").restype = _POINTER
    model = _POINTER(lite.TfLiteModelCreateFromFile(bytes(loadable(path))))
    interpreter = _POINTER(lite.TfLiteInterpreterCreate(model, None) if model else None)
    try:
        if not interpreter or lite.TfLiteInterpreterAllocateTensors(interpreter):
            raise ModelError(f"the wake word model {path} is damaged or cut short: TensorFlow Lite cannot load it")
        if lite.TfLiteInterpreterGetInputTensorCount(interpreter) != 1:
            raise ModelError(f"{path} is no wake word model: it does not have exactly one input")
        ends = lite.TfLiteInterpreterGetInputTensor, lite.TfLiteInterpreterGetOutputTensor
        tensors = [_POINTER(end(interpreter, 0)) for end in ends]
        given, giving = (
            [lite.TfLiteTensorDim(t, axis) for axis in range(lite.TfLiteTensorNumDims(t))] for t in tensors
        )
        return given, giving
    finally:
        lite.TfLiteInterpreterDelete(interpreter)
        lite.TfLiteModelDelete(model)
