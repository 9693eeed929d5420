"""Put compiled code into this process. That takes LLVM's linker, but not numba."""

from __future__ import annotations

import ctypes
import functools
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

REPORT = "streamfront_report"
"""The symbol that compiled code calls when it raises."""

_MATHS = "exp exp2 expm1 log log2 log10 log1p pow sin cos tan asin acos atan atan2 sinh cosh tanh"
_METH_FASTCALL = 0x80
_alive: list[Any] = []  # addresses have been handed out, so none of this is ever freed
_thread = threading.local()


@dataclass(frozen=True)
class Code:
    """An object file, the symbol of its entry, and the symbols that it needs from the process."""

    contents: bytes
    entry: str
    needs: Sequence[str]

    def __bytes__(self) -> bytes:
        return " ".join([self.entry, *self.needs]).encode() + b"\n" + self.contents

    @classmethod
    def parse(cls, data: bytes) -> Code:
        symbols, _, contents = data.partition(b"\n")
        entry, *needs = symbols.decode().split()
        return cls(contents, entry, needs)


@functools.cache
def llvm() -> Any:
    """LLVM, ready to link. It is large, so a command that runs no kernel never loads it."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.add_symbol(REPORT, ctypes.cast(_report, ctypes.c_void_p).value)
    return binding


@functools.cache
def host() -> tuple[str, str, str]:
    """This machine's platform, its processor, and that processor's features."""
    try:
        features = llvm().get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    return llvm().get_process_triple(), llvm().get_host_cpu_name(), features


def bind_maths() -> None:
    """Point LLVM at one maths library, just before it links.

    Left alone, it takes numba's choice if numba is loaded, and else the first that it finds. Windows has several.
    """
    for name, address in _maths().items():
        llvm().add_symbol(name, address)


@functools.cache
def _maths() -> dict[str, int | None]:
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    names = (name + precision for name in _MATHS.split() for precision in ("", "f"))
    return {name: ctypes.cast(library[name], ctypes.c_void_p).value for name in names if hasattr(library, name)}


def load(code: Code) -> int:
    """The address of the entry, or 0 if this process lacks something that the code calls."""
    binding = llvm()
    binding.check_jit_execution()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(opt=0, jit=True)
    # An engine for each, since objects from different runs may use one name for different code.
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    bind_maths()
    if not all(map(binding.address_of_symbol, code.needs)):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()  # a few functions, such as `math.gamma`, live in numba itself
        if not all(map(binding.address_of_symbol, code.needs)):
            return 0
        bind_maths()
    engine.add_object_file(binding.ObjectFileRef.from_data(code.contents))
    engine.finalize_object()
    _alive.append(engine)
    return engine.get_function_address(code.entry)


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def builtin(name: str, address: int) -> Callable[..., Any]:
    """An entry for Python as a built-in function, whose call costs a tenth of one through ctypes."""
    _alive.append(definition := _MethodDef(name.encode(), address, _METH_FASTCALL, None))
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), np.ndarray, None)


def take_failure() -> BaseException | None:
    """The exception that compiled code last raised on this thread."""
    return vars(_thread).pop("failure", None)


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int32)
def _report(description: int, size: int) -> int:
    """numba pickles each `raise` into the code. Gives a borrowed reference to the exception."""
    try:
        kind, arguments, _ = pickle.loads(ctypes.string_at(description, size))
        _thread.failure = kind(*arguments)
    except BaseException as error:  # it cannot unwind through machine code
        _thread.failure = error
    return id(_thread.failure)
