"""Vectors of complex bins, in a table whose first row holds real parts and whose second holds imaginary ones."""

from streamfront.native.compiler import inline
from streamfront.native.kernel import Table
from streamfront.native.lanes import LANES, Lanes, load, splat, store
from streamfront.stages.analysis.fft import Complex, times


@inline
def get(table: Table, k: int) -> Complex:
    return load(table, (0, k)), load(table, (1, k))


@inline
def put(table: Table, k: int, value: Complex) -> None:
    store(table, (0, k), value[0])
    store(table, (1, k), value[1])


@inline
def power_of(value: Complex) -> Lanes:
    return value[0] * value[0] + value[1] * value[1]


@inline
def dot(a: Complex, b: Complex) -> Lanes:
    """The real part of `a` times the conjugate of `b`."""
    return a[0] * b[0] + a[1] * b[1]


@inline
def times_conjugate(value: Complex, other: Complex) -> Complex:
    return times(value, (other[0], 0.0 - other[1]))


@inline
def widen(source: Table, target: Table) -> None:
    """Copy some bins, and empty those above them."""
    for k in range(0, target.shape[1], LANES):
        put(target, k, get(source, k) if k < source.shape[1] else (splat(0.0), splat(0.0)))
