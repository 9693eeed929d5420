"""Elementary functions and row operations on vectors, for use inside kernels."""

import math

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import (
    LANES,
    WIDE,
    Lanes,
    first_lanes,
    from_bits,
    lane_sum,
    load,
    load_wide,
    maximum,
    minimum,
    splat,
    splat_wide,
    store,
    to_bits,
    to_float,
)

_LN2 = math.log(2)
_LN2_HIGH = 0.693359375  # few enough bits that its product with an exponent is exact
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits
_ONE_BITS = 0x3F800000
_ROOT_HALF_BITS = 0x3F3504F3


@inline
def exp(x: Lanes) -> Lanes:
    """e to the x, within 3e-7 relative. Saturates outside -87 to 87, so never 0 or infinite."""
    x = minimum(maximum(x, -87.0), 87.0)
    shifted = x * (1 / _LN2) + _ROUNDER
    whole = shifted - _ROUNDER
    r = x - whole * _LN2_HIGH - whole * (_LN2 - _LN2_HIGH)
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return from_bits(to_bits(series) + (to_bits(shifted) << 23))


@inline
def log(x: Lanes) -> Lanes:
    """Natural logarithm of a positive x, to float32 precision. Zero gives about -88."""
    bits = to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = to_float(bits >> 23) - 127.0
    mantissa = from_bits((bits & 0x7FFFFF) + _ROOT_HALF_BITS)  # 0.707 to 1.414
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    return exponent * _LN2 + s * (2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7))))


@inline
def copy(source: Row, target: Row) -> None:
    """Copy a row in whole vectors. The target needs the same slack as the source."""
    for i in range(0, len(source), LANES):
        store(target, i, load(source, i))


@inline
def total(row: Row) -> float:
    """The sum of a row, without its slack."""
    running = splat(0.0)
    for i in range(0, len(row), LANES):
        running += first_lanes(load(row, i), len(row) - i, 0.0)
    return lane_sum(running)


@inline
def project(source: Row, matrix: Table, target: Row) -> None:
    """`target = source @ matrix`, for a matrix with padded columns."""
    for column in range(0, len(target), WIDE):
        running = splat_wide(0.0)
        for i in range(len(matrix)):
            running += load_wide(matrix, (i, column)) * source[i]
        store(target, column, running)
