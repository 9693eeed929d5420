"""Explicit vectors for kernels: 8 or 16 float32 or uint32 values that act as one number.

LLVM maps them to whatever the processor has (SSE, AVX2, AVX-512, NEON). They take the usual
operators, and a plain number beside them is repeated across the lanes.

Every array that the engine hands to a kernel is followed by `WIDE` values of slack, so a vector
may start anywhere in a row and loops need no remainder. The slack holds anything: never let it
reach a real lane. A table's rows have no slack between them, so give it `padded` columns.
"""

from typing import Any

from streamfront.native.stand_ins import intrinsic

LANES = 8
WIDE = 16
FLUSH_DENORMALS = 0x9FC0

Lanes = Any
"""How a vector is annotated in a helper's signature."""

Index = int | tuple[int, ...]
"""A column, or a tuple for a table. It is never negative."""


def padded(size: int, multiple: int = WIDE) -> int:
    """`size`, rounded up to whole vectors."""
    return -(-size // multiple) * multiple


# Memory.


@intrinsic
def load(array: Any, index: Index) -> Lanes:
    """The `LANES` values from `index` on."""


@intrinsic
def load_wide(array: Any, index: Index) -> Lanes:
    """The `WIDE` values from `index` on."""


@intrinsic
def store(array: Any, index: Index, vector: Lanes) -> None:
    """Write a vector of either width from `index` on."""


@intrinsic
def splat(number: float) -> Lanes:
    """A number in each of `LANES` lanes."""


@intrinsic
def splat_wide(number: float) -> Lanes:
    """A number in each of `WIDE` lanes."""


# Lane by lane.


@intrinsic
def where_less(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """`then` in the lanes where `left < right`, `otherwise` in the rest."""


@intrinsic
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller, or `right` if either is NaN."""


@intrinsic
def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger, or `right` if either is NaN."""


@intrinsic
def sqrt(vector: Lanes) -> Lanes:
    """The square root, correctly rounded."""


@intrinsic
def to_bits(vector: Lanes) -> Lanes:
    """The same bits, as words."""


@intrinsic
def from_bits(vector: Lanes) -> Lanes:
    """The same bits, as floats."""


@intrinsic
def to_float(vector: Lanes) -> Lanes:
    """The values of words, read as signed."""


# Across lanes.


@intrinsic
def evens(first: Lanes, second: Lanes) -> Lanes:
    """Lanes 0, 2, 4 and 6 of one 8-lane vector, then of the other."""


@intrinsic
def odds(first: Lanes, second: Lanes) -> Lanes:
    """Lanes 1, 3, 5 and 7 of one 8-lane vector, then of the other."""


@intrinsic
def reverse(vector: Lanes) -> Lanes:
    """The last lane first."""


@intrinsic
def transpose(rows: tuple[Lanes, ...]) -> Any:
    """Exchange the rows and columns of a tuple of eight 8-lane vectors."""


@intrinsic
def lane_sum(vector: Lanes) -> Any:
    """The sum of the lanes, by halves."""


@intrinsic
def first_lanes(vector: Lanes, count: int, filler: Lanes) -> Lanes:
    """The first `count` lanes of `vector`, and `filler` in the rest: masks a row's slack."""


# Denormals.


@intrinsic
def swap_float_mode(mode: int) -> Any:
    """Set x86's floating-point mode and return the old one.

    A filter ringing down in digital silence passes through denormal numbers, which x86
    computes slowly unless told to flush them. Other processors need no help.
    """
