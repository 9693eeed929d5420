"""Memory for kernels: aligned, and padded for whole vectors."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.native.kernel import address_of
from streamfront.native.lanes import WIDE, padded

ALIGNMENT = 64


def footprint(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The bytes that an array takes, with the slack that vector loops rely on."""
    return padded(math.prod(shape) + WIDE) * max(dtype.itemsize, 4)


def aligned_zeros(size: int) -> NDArray[np.uint8]:
    """Zeroed bytes that start on a cache line.

    The margins keep other allocations far enough away that LLVM's overlap checks always choose
    the same version of a loop, wherever the memory happens to lie.
    """
    margin = 512
    raw = np.zeros(size + 2 * margin + ALIGNMENT, np.uint8)
    start = margin + -address_of(raw) % ALIGNMENT
    return raw[start : start + size]


def frozen(value: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A read-only copy that a kernel can take."""
    array = np.ndarray(value.shape, dtype, aligned_zeros(footprint(value.shape, dtype)).data)
    array[...] = value
    array.flags.writeable = False
    return array
