"""Kernels: functions that advance one stage by one frame, callable from machine code.

A call from Python costs more than most stages do. So each kernel gets a C entry that reads
its arguments from a table of integers, and the engine runs a whole pipeline in one call.
"""

import ctypes
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from streamfront.native.compiler import Compiled
from streamfront.native.stand_ins import intrinsic

Row = Annotated[NDArray[np.float32], 1]
"""The type of a step's parameter that is a 1-D array of float32."""
Table = Annotated[NDArray[np.float32], 2]
"""The type of a step's parameter that is a 2-D array of float32."""
Cube = Annotated[NDArray[np.float32], 3]
DoubleRow = Annotated[NDArray[np.float64], 1]
DoubleTable = Annotated[NDArray[np.float64], 2]
IntRow = Annotated[NDArray[np.int64], 1]
WordTable = Annotated[NDArray[np.uint32], 2]
WordCube = Annotated[NDArray[np.uint32], 3]

#: (argument table, frame, ended) -> 1, or 0 after an exception.
ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Kernel(Compiled):
    """Decorator that compiles a stage's step. See `streamfront.core.stage.Design` for its parameters."""

    entry = "table"

    def __call__(self, *arguments: Any) -> None:
        raise TypeError("a kernel runs only inside a Pipeline")


kernel = Kernel
"""Decorator that compiles a stage's step to machine code. `Design` describes its parameters."""


def address_of(array: NDArray[Any]) -> int:
    """Where a writable array starts. `array.ctypes.data` takes several times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


@intrinsic
def call(address: int, table: int, frame: int, ended: bool) -> Any:
    """Call the C entry at `address`."""


@intrinsic
def floats_at(address: int, length: int) -> Any:
    """The `length` floats at `address`, as a row."""
