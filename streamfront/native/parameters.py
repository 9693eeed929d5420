"""The types of a compiled function's parameters, read from its annotations."""

from __future__ import annotations

import functools
import inspect
import struct
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

CLOCK = ("frame", "ended")
"""Parameters that the engine supplies: the input's frame index, and whether that is past the end."""

_PLAIN = {int: np.int64, float: np.float32, np.float64: np.float64, bool: np.bool_, bytes: np.bytes_}


@dataclass(frozen=True)
class Parameter:
    """The type of an array, or with no dimensions, of a number."""

    dtype: np.dtype[Any]
    ndim: int

    def check(self, name: str, ndim: int, dtype: np.dtype[Any]) -> None:
        if (ndim, dtype) != (self.ndim, self.dtype):
            raise TypeError(f"{name} must be {self.ndim}-D {self.dtype}, but is {ndim}-D {dtype}")

    def words(self, name: str, value: Any) -> list[int]:
        """What a kernel's argument table holds for `value`: a number, or an address and a shape."""
        if self.ndim:
            self.check(name, value.ndim, value.dtype)
            return [value.ctypes.data, *value.shape]
        return list(struct.unpack("q", struct.pack("d", value))) if self.dtype.kind == "f" else [int(value)]

    def assemble(self, values: Iterator[Any]) -> Any:
        return next(values)


@dataclass(frozen=True)
class Group:
    """A `NamedTuple` of parameters, such as a layer or a filter's state. Groups may nest."""

    kind: type
    fields: Mapping[str, Parameter | Group]

    def assemble(self, values: Iterator[Any]) -> Any:
        """The tuple, from the values of its arrays and numbers in order."""
        return self.kind(*[field.assemble(values) for field in self.fields.values()])


@functools.cache
def parameters(function: Callable[..., Any]) -> Mapping[str, Parameter | Group]:
    """The parameters of a kernel or of its plain Python counterpart, in order."""
    function = inspect.unwrap(function)
    hints = typing.get_type_hints(function, include_extras=True)
    return {name: _type_of(hints.get(name)) for name in inspect.signature(function).parameters}


@functools.cache
def _type_of(annotation: Any) -> Parameter | Group:
    if annotation in _PLAIN:
        return Parameter(np.dtype(_PLAIN[annotation]), 0)
    if isinstance(annotation, type) and hasattr(annotation, "_fields"):
        hints = typing.get_type_hints(annotation, include_extras=True)
        return Group(annotation, {name: _type_of(hints.get(name)) for name in annotation._fields})
    if typing.get_origin(annotation) is not Annotated:
        return Parameter(np.dtype(np.float32), 1)
    array, ndim = typing.get_args(annotation)
    scalar = typing.get_args(array)[-1]
    return Parameter(np.dtype((typing.get_args(scalar) or (scalar,))[0]), ndim)
