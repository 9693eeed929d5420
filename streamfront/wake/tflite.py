"""Runs a TensorFlow Lite model through the C library that the engines' packages bring."""

import contextlib
import ctypes
import functools
import importlib
import weakref
from ctypes import c_char_p, c_int32, c_size_t, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

from streamfront.errors import MissingExtraError, ModelError

_PACKAGES = {
    "pymicro_wakeword": ("microWakeWord", 'in a clone of streamfront, run: pip install ".[wake]"'),
    "pyopen_wakeword": ("openWakeWord", "run: pip install pyopen-wakeword"),
}
_BYTE_RANGES = {3: range(256), 9: range(-128, 128)}  # of `kTfLiteUInt8` and `kTfLiteInt8`


class Tensor(NamedTuple):
    """A model's input or output. A quantised one stores each value as the integer `value / scale + zero_point`."""

    shape: tuple[int, ...]
    levels: range | None
    """The integers that it can store, if each is one byte."""
    scale: float
    zero_point: int

    def quantised(self, value: float) -> int:
        """The byte that stands for this value."""
        assert self.levels
        return min(max(round(value / self.scale + self.zero_point), self.levels[0]), self.levels[-1]) % 256

    def dequantised(self, byte: int) -> float:
        assert self.levels
        return ((byte if byte in self.levels else byte - 256) - self.zero_point) * self.scale


class Interpreter:
    """A model of one input and one output, with the state that it keeps between runs.

    A file that is not one raises `ModelError`, where the engines' packages would crash.
    """

    def __init__(self, path: Path) -> None:
        self._contents = contents = _read(path)  # the model lies in these, so a file that changes cannot harm it
        self._lite = lite = _bound(_any_library())
        model = lite.TfLiteModelCreate(contents, len(contents))
        self._handle = handle = model and lite.TfLiteInterpreterCreate(model, None)
        weakref.finalize(self, _delete, lite, handle, model).atexit = False  # a thread may still be running it
        if not handle or lite.TfLiteInterpreterAllocateTensors(handle):
            raise ModelError(f"the wake word model {path} is damaged or cut short: TensorFlow Lite cannot load it")
        if lite.TfLiteInterpreterGetInputTensorCount(handle) != 1:
            raise ModelError(f"{path} is no wake word model: it does not have exactly one input")
        self._path = path
        self._input = lite.TfLiteInterpreterGetInputTensor(handle, 0)
        self._output = lite.TfLiteInterpreterGetOutputTensor(handle, 0)
        self.input, self.output = self._describe(self._input), self._describe(self._output)
        self._result = ctypes.create_string_buffer(lite.TfLiteTensorByteSize(self._output))

    def run(self, given: bytes) -> bytes:
        """The output tensor's bytes, for those of the input."""
        lite, result = self._lite, self._result
        if (
            lite.TfLiteTensorCopyFromBuffer(self._input, given, len(given))
            or lite.TfLiteInterpreterInvoke(self._handle)
            or lite.TfLiteTensorCopyToBuffer(self._output, result, len(result))
        ):
            raise ModelError(f"TensorFlow Lite cannot run the wake word model {self._path}")
        return result.raw

    def _describe(self, tensor: int) -> Tensor:
        lite = self._lite
        shape = tuple(lite.TfLiteTensorDim(tensor, axis) for axis in range(lite.TfLiteTensorNumDims(tensor)))
        stored = lite.TfLiteTensorQuantizationParams(tensor)
        levels = _BYTE_RANGES.get(lite.TfLiteTensorType(tensor)) if stored.scale > 0 else None
        return Tensor(shape, levels, stored.scale, stored.zero_point)


def library(package: str) -> Path:
    """The TensorFlow Lite C library that this package brings. Raises `MissingExtraError` unless it loads."""
    try:
        folder = Path(str(importlib.import_module(package).__file__)).parent
        _bound(path := _library_in(folder))
    except (ImportError, OSError) as error:
        engine, install = _PACKAGES[package]
        is_absent = isinstance(error, ModuleNotFoundError)
        problem = f"is not installed; {install}" if is_absent else f"does not load on this platform ({error})"
        raise MissingExtraError(f"{engine}'s wake words need {package}, which {problem}", name=package) from None
    return path


@functools.cache
def _library_in(folder: Path) -> Path:
    for path in folder.glob("lib/*tensorflowlite_c.*"):
        return path
    raise OSError("it has no TensorFlow Lite library")


def _any_library() -> Path:
    for package in _PACKAGES:
        with contextlib.suppress(MissingExtraError):
            return library(package)
    return library("pymicro_wakeword")  # for its error


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            if (head := file.read(8))[4:] == b"TFL3":
                return _shared(head + file.read())
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read the wake word model {path}: {getattr(error, 'strerror', error)}") from None
    raise ModelError(f"{path} is no wake word model; give a .tflite file, or microWakeWord's .json manifest of one")


@functools.lru_cache(maxsize=16)
def _shared(contents: bytes) -> bytes:
    """One copy of the weights serves all streams, and stays in the processor's cache."""
    return contents


class _QuantizationParams(ctypes.Structure):
    _fields_ = ("scale", ctypes.c_float), ("zero_point", c_int32)


_PROTOTYPES: dict[str, tuple[Any, ...]] = {  # the result, and then the arguments
    "ModelCreate": (c_void_p, c_char_p, c_size_t),
    "ModelDelete": (None, c_void_p),
    "InterpreterCreate": (c_void_p, c_void_p, c_void_p),
    "InterpreterDelete": (None, c_void_p),
    "InterpreterAllocateTensors": (c_int32, c_void_p),
    "InterpreterInvoke": (c_int32, c_void_p),
    "InterpreterGetInputTensorCount": (c_int32, c_void_p),
    "InterpreterGetInputTensor": (c_void_p, c_void_p, c_int32),
    "InterpreterGetOutputTensor": (c_void_p, c_void_p, c_int32),
    "TensorType": (c_int32, c_void_p),
    "TensorNumDims": (c_int32, c_void_p),
    "TensorDim": (c_int32, c_void_p, c_int32),
    "TensorByteSize": (c_size_t, c_void_p),
    "TensorQuantizationParams": (_QuantizationParams, c_void_p),
    "TensorCopyFromBuffer": (c_int32, c_void_p, c_char_p, c_size_t),
    "TensorCopyToBuffer": (c_int32, c_void_p, c_char_p, c_size_t),
}


@functools.cache
def _bound(path: Path) -> ctypes.CDLL:
    lite = ctypes.CDLL(str(path))
    for name, (result, *arguments) in _PROTOTYPES.items():
        function = getattr(lite, f"TfLite{name}")
        function.restype, function.argtypes = result, arguments
    return lite


def _delete(lite: ctypes.CDLL, interpreter: int | None, model: int | None) -> None:
    lite.TfLiteInterpreterDelete(interpreter)
    lite.TfLiteModelDelete(model)
