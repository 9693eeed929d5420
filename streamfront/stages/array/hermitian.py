"""Small Hermitian matrices, one for each of `LANES` neighbouring bins, so that every step is a vector operation.

A complex vector of length `n` is a table of shape `(2, n * LANES)`, as in `complex_bins`. A matrix is a table of shape
`(n, n * LANES)`: the lower triangle holds the real parts of its lower triangle, and the upper their imaginary parts.
"""

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Table
from streamfront.native.lanes import LANES, Lanes, load, maximum, minimum, splat, sqrt, store, where_less
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate
from streamfront.stages.analysis.fft import Complex, times

FAINTEST = 1e-20
"""The power that stands in for an empty bin's."""


def matrix_shape(size: int) -> tuple[int, int]:
    return size, size * LANES


def vector_shape(size: int) -> tuple[int, int]:
    return 2, size * LANES


@inline
def plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inline
def minus(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@inline
def scaled(value: Complex, factor: Lanes) -> Complex:
    return value[0] * factor, value[1] * factor


@inline
def or_zero(value: Complex, most_power: Lanes) -> Complex:
    """The value, or 0 where it is larger than this or not a number."""
    power = power_of(value)
    return where_less(power, most_power, value[0], 0.0), where_less(power, most_power, value[1], 0.0)


@inline
def limited(value: Complex, most_power: Lanes) -> Complex:
    """The value, scaled down to this power if it has more."""
    return scaled(value, sqrt(minimum(most_power / (power_of(value) + FAINTEST), 1.0)))


@inline
def below(matrix: Table, row: int, column: int) -> Complex:
    """An entry under the diagonal."""
    return load(matrix, (row, column * LANES)), load(matrix, (column, row * LANES))


@inline
def diagonal(matrix: Table, row: int) -> Lanes:
    return load(matrix, (row, row * LANES))


@inline
def trace(matrix: Table) -> Lanes:
    summed = splat(FAINTEST)
    for row in range(len(matrix)):
        summed += diagonal(matrix, row)
    return maximum(summed, FAINTEST)


@inline
def squared_norm(vector: Table) -> Lanes:
    summed = splat(FAINTEST)
    for at in range(0, vector.shape[1], LANES):
        summed += power_of(get(vector, at))
    return summed


@inline
def inner(left: Table, right: Table) -> Complex:
    """The sum of `right` times the conjugate of `left`."""
    summed = splat(0.0), splat(0.0)
    for at in range(0, left.shape[1], LANES):
        summed = plus(summed, times_conjugate(get(right, at), get(left, at)))
    return summed


@inline
def scale_into(source: Table, factor: Lanes, target: Table) -> None:
    """Scale a vector or a matrix."""
    for row in range(len(source)):
        for at in range(0, source.shape[1], LANES):
            store(target, (row, at), load(source, (row, at)) * factor)


@inline
def add_into(source: Table, factor: Lanes, target: Table) -> None:
    """Add a multiple of one vector or matrix to another."""
    for row in range(len(source)):
        for at in range(0, source.shape[1], LANES):
            store(target, (row, at), load(target, (row, at)) + load(source, (row, at)) * factor)


@subroutine
def update_covariance(matrix: Table, keep: Lanes, vector: Table, weight: Lanes) -> None:
    """Scale the matrix by `keep`, and add the vector's weighted outer product."""
    for row in range(len(matrix)):
        value = get(vector, row * LANES)
        weighted = scaled(value, weight)
        store(matrix, (row, row * LANES), diagonal(matrix, row) * keep + power_of(value) * weight)
        for column in range(row):
            new = plus(scaled(below(matrix, row, column), keep), times_conjugate(weighted, get(vector, column * LANES)))
            store(matrix, (row, column * LANES), new[0])
            store(matrix, (column, row * LANES), new[1])


@subroutine
def multiply(matrix: Table, vector: Table, product: Table) -> None:
    for row in range(len(matrix)):
        summed = scaled(get(vector, row * LANES), diagonal(matrix, row))
        for column in range(row):
            summed = plus(summed, times(get(vector, column * LANES), below(matrix, row, column)))
        for column in range(row + 1, len(matrix)):
            summed = plus(summed, times_conjugate(get(vector, column * LANES), below(matrix, column, row)))
        put(product, row * LANES, summed)


@subroutine
def cholesky(matrix: Table, loading: Lanes, factor: Table) -> None:
    """The lower Cholesky factor of the matrix with `loading` added to its diagonal. It may replace the matrix.

    The factor's diagonal is stored inverted. No pivot falls under the loading, so a singular matrix is safe.
    """
    for row in range(len(matrix)):
        pivot = diagonal(matrix, row) + loading
        for column in range(row):
            rest = below(matrix, row, column)
            for k in range(column):
                rest = minus(rest, times_conjugate(below(factor, row, k), below(factor, column, k)))
            rest = scaled(rest, diagonal(factor, column))
            store(factor, (row, column * LANES), rest[0])
            store(factor, (column, row * LANES), rest[1])
            pivot -= power_of(rest)
        store(factor, (row, row * LANES), 1.0 / sqrt(maximum(pivot, loading)))


@subroutine
def whiten(factor: Table, vector: Table) -> None:
    """Forward substitution, in place."""
    for row in range(len(factor)):
        rest = get(vector, row * LANES)
        for column in range(row):
            rest = minus(rest, times(get(vector, column * LANES), below(factor, row, column)))
        put(vector, row * LANES, scaled(rest, diagonal(factor, row)))


@subroutine
def solve(factor: Table, vector: Table) -> None:
    """Multiply the vector by the inverse of the matrix that has this factor."""
    whiten(factor, vector)
    for row in range(len(factor) - 1, -1, -1):
        rest = get(vector, row * LANES)
        for column in range(row + 1, len(factor)):
            rest = minus(rest, times_conjugate(get(vector, column * LANES), below(factor, column, row)))
        put(vector, row * LANES, scaled(rest, diagonal(factor, row)))
