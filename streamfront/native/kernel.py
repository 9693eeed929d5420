"""Kernels: functions that advance one stage by one frame, callable from machine code.

Calling numba from Python costs more than most stages do. So each kernel gets a C entry that
reads its arguments from a table of integers, and the engine runs a whole pipeline in one call.
"""

from __future__ import annotations

import ctypes
import functools
import inspect
import struct
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from streamfront.native import compiler

Row = Annotated[NDArray[np.float32], 1]
Table = Annotated[NDArray[np.float32], 2]
Cube = Annotated[NDArray[np.float32], 3]
DoubleRow = Annotated[NDArray[np.float64], 1]
IntRow = Annotated[NDArray[np.int64], 1]
WordTable = Annotated[NDArray[np.uint32], 2]

CLOCK = ("frame", "ended")
"""Parameters that the engine supplies: the input's frame index, and whether that is past the end."""

#: (argument table, frame, ended) -> 1, or 0 after an exception.
ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_ENTRY_SIGNATURE = numba.int64(numba.int64, numba.int64, numba.int64)
_SCALARS = {int: np.int64, float: np.float32, bool: np.bool_}
_WORD = ir.IntType(64)


@dataclass(frozen=True)
class Parameter:
    """A kernel parameter's type, read from its annotation. A scalar has no dimensions."""

    dtype: np.dtype[Any]
    ndim: int

    @classmethod
    def of(cls, annotation: Any) -> Parameter:
        if annotation in _SCALARS:
            return cls(np.dtype(_SCALARS[annotation]), 0)
        if typing.get_origin(annotation) is not Annotated:
            return cls(np.dtype(np.float32), 1)
        array, ndim = typing.get_args(annotation)
        scalar = typing.get_args(array)[-1]
        return cls(np.dtype((typing.get_args(scalar) or (scalar,))[0]), ndim)

    def check(self, name: str, ndim: int, dtype: np.dtype[Any]) -> None:
        if (ndim, dtype) != (self.ndim, self.dtype):
            raise TypeError(f"{name} must be {self.ndim}-D {self.dtype}, but is {ndim}-D {dtype}")

    def words(self, name: str, value: Any) -> list[int]:
        """What the argument table holds for `value`: a number, or an address and a shape."""
        if self.ndim:
            self.check(name, value.ndim, value.dtype)
            return [value.ctypes.data, *value.shape]
        return list(struct.unpack("q", struct.pack("d", value))) if self.dtype.kind == "f" else [int(value)]


def address_of(array: NDArray[Any]) -> int:
    """Where a writable array starts. `array.ctypes.data` takes several times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


@functools.cache
def parameters(function: Callable[..., Any]) -> Mapping[str, Parameter]:
    """The parameters of a kernel or of its plain Python counterpart, in order."""
    function = inspect.unwrap(function)
    hints = typing.get_type_hints(function, include_extras=True)
    return {name: Parameter.of(hints.get(name)) for name in inspect.signature(function).parameters}


class Kernel:
    """Decorator that compiles a stage's step. See `streamfront.stage.Design` for its parameters."""

    def __init__(self, function: Callable[..., None]) -> None:
        self.__wrapped__ = function

    def __call__(self, *arguments: Any) -> None:
        raise TypeError("a kernel runs only inside a Pipeline")

    @functools.cached_property
    def compiled(self) -> Any:
        """The C entry, loaded from the cache or compiled now."""
        function = self.__wrapped__
        names = {"_body": compiler.inline(function), "_arguments": _reader(parameters(function))}
        template = types.FunctionType(_entry.__code__, names)
        return compiler.callback(template, function, _ENTRY_SIGNATURE)


kernel = Kernel

# Stand-ins: `Kernel.compiled` gives each copy of `_entry` its own pair.
_body: Any = None
_arguments: Any = None


def _entry(table: int, frame: int, ended: int) -> int:
    _body(*_arguments(table, frame, ended))
    return 1


def _reader(expected: Mapping[str, Parameter]) -> Any:
    """Make the intrinsic that turns an argument table back into a tuple of arguments."""
    kinds = [
        numba.types.Array(numba.from_dtype(p.dtype), p.ndim, "C") if p.ndim else numba.from_dtype(p.dtype)
        for p in expected.values()
    ]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], _WORD.as_pointer())
        clock = dict(zip(CLOCK, arguments[1:], strict=True))
        words = (builder.load(builder.gep(table, [_WORD(i)])) for i in range(1 << 16))
        values = []
        for name, kind in zip(expected, kinds, strict=True):
            word = clock[name] if name in clock else next(words)
            if isinstance(kind, numba.types.Array):
                values.append(_array(context, builder, kind, word, [next(words) for _ in range(kind.ndim)]))
            elif isinstance(kind, numba.types.Float):
                values.append(builder.fptrunc(builder.bitcast(word, ir.DoubleType()), ir.FloatType()))
            else:
                values.append(context.cast(builder, word, numba.int64, kind))
        return context.make_tuple(builder, signature.return_type, values)

    @intrinsic
    def read(_: Any, table: Any, frame: Any, ended: Any) -> Any:
        return numba.types.Tuple(kinds)(table, frame, ended), generate

    return read


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@intrinsic
def call(_: Any, address: Any, table: Any, frame: Any, ended: Any) -> Any:
    """Call the C entry at `address`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.inttoptr(arguments[0], ir.FunctionType(_WORD, [_WORD] * 3).as_pointer())
        return builder.call(entry, arguments[1:])

    return numba.int64(*[numba.int64] * 4), generate


@intrinsic
def floats_at(_: Any, address: Any, length: Any) -> Any:
    """The `length` floats at `address`, as a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, signature.return_type, arguments[0], [arguments[1]])

    return numba.float32[::1](numba.int64, numba.int64), generate
