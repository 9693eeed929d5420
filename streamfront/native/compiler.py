"""Mark functions for compiling. Their machine code comes from the cache, or else from numba."""

from __future__ import annotations

import contextlib
import gc
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar, cast

from streamfront.native import cache, loader
from streamfront.native.fingerprint import fingerprint, toolchain
from streamfront.native.parameters import parameters
from streamfront.native.stand_ins import StandIn

F = TypeVar("F", bound=Callable[..., Any])

_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child would inherit a compiler that is locked, and part-way through its work
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def inline(function: F) -> F:
    """Mark a helper that kernels call. It is compiled into each of them."""
    return cast(F, StandIn(function, "inline"))


def subroutine(function: F) -> F:
    """Mark a large helper that is written in explicit vectors.

    It stays one function, with its loops as written. That halves the time to compile, and hardly slows it.
    """
    return cast(F, StandIn(function, "subroutine"))


def entry_point(function: Callable[..., Any]) -> EntryPoint:
    """Make a function callable from Python, without the GIL. Its arrays must be contiguous.

    The decorated name becomes a loader: call it to get the compiled function. Types come from the
    annotations, as a kernel's do.
    """
    return EntryPoint(function)


class Compiled:
    """A function with a C entry, which takes its arguments from a table or from Python."""

    entry: ClassVar[Literal["table", "python"]]

    def __init__(self, function: Callable[..., Any], signature: Any = None) -> None:
        """A numba `signature` stands in for the annotations."""
        self.__wrapped__, self.signature = function, signature
        self.kept_at: Path | None = None
        """Its file in the cache, once it is loaded."""
        self._address = 0

    @property
    def is_loaded(self) -> bool:
        return bool(self._address)

    @property
    def address(self) -> int:
        """Where the entry is, once loaded from the cache or compiled now."""
        self.load(or_compile=True)
        return self._address

    def load(self, *, or_compile: bool) -> bool:
        """Make it ready to run, and say whether it is."""
        if not self._address:
            with _lock:
                if not self._address:
                    self._address, self.kept_at = _build(self, or_compile)
        return self.is_loaded


class EntryPoint(Compiled):
    """What `entry_point` makes of a function."""

    entry = "python"
    _builtin: Callable[..., Any] | None = None

    def __call__(self) -> Callable[..., Any]:
        self._builtin = self._builtin or loader.builtin(self.__wrapped__.__name__, self.address)
        return self._builtin


def announce() -> None:
    """Log, once, why the first start is slow."""
    cache.say_once("streamfront is compiling its kernels for this machine; later starts reuse them.")


def _build(target: Compiled, or_compile: bool) -> tuple[int, Path | None]:
    function = target.__wrapped__
    key = fingerprint(toolchain(), target.entry, str(target.signature or parameters(function)), function)
    if key and (found := cache.read(function, key)) and (address := loader.load(loader.Code.parse(found[1]))):
        return address, found[0]
    if not or_compile:
        return 0, None

    announce()
    with _without_collection():
        from streamfront.native.backend import passes

        address, code = passes.build(function, target.entry, target.signature)
    return address, cache.write(function, key, bytes(code)) if key and code else None


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """numba makes millions of objects that live on, and looking through them for garbage takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
