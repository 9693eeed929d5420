"""Correlation at short lags, for use inside kernels."""

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row
from streamfront.native.lanes import WIDE, load_wide, splat_wide, store

LAG_BLOCK = 3 * WIDE
"""Lags are computed this many at a time: enough separate sums that no multiply-add waits on another."""


@inline
def correlate(first: Row, second: Row, sums: Row) -> None:
    """`sums[k]` is the sum over n of `first[n] * second[n + k]`.

    `sums` holds whole blocks of lags, and `second` is as long as the other two together.
    """
    for lag in range(0, len(sums), LAG_BLOCK):
        low = middle = high = splat_wide(0.0)
        at = lag
        for value in first:
            low += load_wide(second, at) * value
            middle += load_wide(second, at + WIDE) * value
            high += load_wide(second, at + 2 * WIDE) * value
            at += 1
        store(sums, lag, low)
        store(sums, lag + WIDE, middle)
        store(sums, lag + 2 * WIDE, high)
