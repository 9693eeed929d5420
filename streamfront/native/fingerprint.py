"""A digest of all that decides a function's machine code.

It is taken from the live objects, since numba freezes the values of globals and closures
into the code, and since a function may have no file, or a file that has changed since.
"""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import os
import sys
import types
from pathlib import Path
from typing import Any

import numpy as np

from streamfront.native import loader
from streamfront.native.stand_ins import StandIn

_BACKEND = ("intrinsics", "entries", "passes")
_SETTINGS = (
    *("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE"),
    *("DISABLE_INTEL_SVML", "DEBUGINFO", "FULL_TRACEBACKS"),
)
_VERSIONED = {"builtins", "math", "cmath", "operator", "_operator", "random", "numpy", "numba"}  # by `toolchain`
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, slice)
_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]

Names = tuple[str, ...]


class _Opaque(Exception):
    """Nothing tells what numba would make of this object."""


def fingerprint(*things: Any) -> str | None:
    """The digest of values and functions, with all that those refer to. `None` if some part has none."""
    walk = _Walk()
    try:
        for thing in things:
            walk.function(thing) if isinstance(thing, types.FunctionType) else walk.value(thing)
    except _Opaque:
        return None
    return walk.digest.hexdigest()


def toolchain() -> tuple[Any, ...]:
    """The compiler's versions and settings, and the processor that it compiles for."""
    settings = {name: os.environ.get(f"NUMBA_{name}") for name in _SETTINGS}
    if config := sys.modules.get("numba.core.config"):  # a program may have set these itself
        for name in ("BOUNDSCHECK", "CPU_NAME"):
            if (value := getattr(config, name, None)) is not None:
                settings[name] = str(value)
    triple, name, features = loader.host()
    if settings["CPU_FEATURES"] is not None or settings["CPU_NAME"] == "generic":
        features = ""
    return _versions(), settings, _contents(".numba_config.yaml"), triple, settings["CPU_NAME"] or name, features


@functools.cache
def _versions() -> tuple[Any, ...]:
    from importlib import metadata

    import llvmlite

    try:
        numba = metadata.version("numba")
    except metadata.PackageNotFoundError:  # a bundle may leave metadata out
        numba = importlib.import_module("numba").__version__
    specs: list[Any] = [importlib.util.find_spec(f"{__package__}.backend.{name}") for name in _BACKEND]
    backend = fingerprint(*(spec.loader.get_code(spec.name) for spec in specs))
    return sys.implementation.cache_tag, np.__version__, llvmlite.__version__, numba, backend


def _contents(path: str) -> bytes:
    with contextlib.suppress(OSError):
        return Path(path).read_bytes()
    return b""


@functools.cache
def _names(code: types.CodeType) -> tuple[Names, Names]:
    """The globals that some code loads, and all the names that it uses, attributes included."""
    loaded, used, high = [], list(code.co_names), 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):  # `dis` takes ten times as long
        if operation == _LOAD_GLOBAL:
            loaded.append(code.co_names[(high | low) >> 1])
        high = (high | low) << 8 if operation == dis.EXTENDED_ARG else 0
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            loaded += _names(constant)[0]
            used += _names(constant)[1]
    return tuple(dict.fromkeys(loaded)), tuple(dict.fromkeys(used))


def _package(name: Any) -> str:
    return str(name).partition(".")[0]


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self._seen: dict[Any, int] = {}

    def function(self, function: types.FunctionType) -> None:
        if not self._is_new(function):
            return
        loaded, names = _names(function.__code__)
        self.value((function.__code__, function.__defaults__, function.__kwdefaults__))
        self._members(function.__globals__, loaded, names)
        for cell in function.__closure__ or ():
            self.value(cell.cell_contents, names)
        if _package(function.__module__) != "streamfront":  # its file may teach numba new meanings for known names
            self.value(_contents(function.__code__.co_filename))

    def value(self, value: Any, names: Names = ()) -> None:
        """`names` are those that the code at hand could look up in a module."""
        kind = type(value)
        if kind in _PLAIN:
            self._add(kind.__name__, value)
        elif isinstance(value, np.ndarray | np.generic):
            self._add(kind, value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, tuple):
            self._add(kind.__name__, len(value), getattr(value, "_fields", ()))
            for item in value:
                self.value(item, names)
        elif kind in (set, frozenset):
            self._add("set", sorted(map(repr, value)))
        elif kind is dict:
            self.value(tuple(value.items()))
        elif kind is types.CodeType:
            self._add(value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_freevars)
            self._add(value.co_argcount, value.co_kwonlyargcount, value.co_flags)
            self.value(value.co_consts)
        elif kind is StandIn:
            self._add(value.role, value.__wrapped__.__name__)
            self.function(value.__wrapped__)
        elif isinstance(value, types.ModuleType):
            self._add("module", value.__name__)
            if _package(value.__name__) not in _VERSIONED and self._is_new((value, names)):
                self._members(vars(value), names, names)
        else:
            self._foreign(value)

    def _foreign(self, value: Any) -> None:
        kind = type(value)
        if kind.__name__ == "CPUDispatcher":
            if value.overloads:  # numba would reuse that code, with whatever the globals were then
                raise _Opaque
            self._add(value.locals)
            self.value(value.targetoptions)
            self.function(value.py_func)
        elif kind is type and issubclass(value, tuple) and hasattr(value, "_fields"):
            self.value((value.__name__, value._fields, value.__new__.__defaults__))
        elif isinstance(value, np.dtype) or kind.__module__ == "numba.core.types.scalars":
            self._add(kind, value)
        else:
            home, name = getattr(value, "__module__", "numpy"), getattr(value, "__name__", "")  # old ufuncs name none
            if _package(home) not in _VERSIONED or getattr(sys.modules.get(home), name, None) is not value:
                raise _Opaque
            self._add(home, name)

    def _members(self, namespace: dict[str, Any], wanted: Names, names: Names) -> None:
        for name in wanted:
            if name in namespace:
                self._add(name)
                self.value(namespace[name], names)

    def _is_new(self, thing: Any) -> bool:
        known = len(self._seen)
        self._add(self._seen.setdefault(thing, known))
        return len(self._seen) > known

    def _add(self, *parts: Any) -> None:
        self.digest.update(ascii(parts).encode())
