"""A 1-D convolution along frequency: one layer that every band shares.

A weight is fetched once for six bands, so it runs at the speed of the arithmetic. A layer is a table with a row for
each input, and the bias as its last.
"""

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import WIDE, load_wide, maximum, store

BANDS = 24

Strided = tuple[Row, int]
"""Values for each band: a row that starts with the first band's, and the distance from one band's to the next's."""


@subroutine
def convolve_bands(layer: Table, inputs: Strided, outputs: Strided, floor: float, add: bool) -> None:
    """For each band, `outputs = max(inputs @ weights + bias, floor)`, or that plus what `outputs` held."""
    convolve(layer, inputs, outputs, floor, add, BANDS)


@inline
def convolve(layer: Table, inputs: Strided, outputs: Strided, floor: float, add: bool, bands: int) -> None:
    """The same for any multiple of six bands. Their inputs overlap where the stride is less than the layer's width."""
    (source, stride), (target, step), count = inputs, outputs, len(layer) - 1
    for band in range(0, bands, 6):
        for column in range(0, layer.shape[1], WIDE):
            a = b = c = d = e = f = load_wide(layer, (count, column))
            for i in range(count):
                weights, at = load_wide(layer, (i, column)), band * stride + i
                a += weights * source[np.uintp(at)]
                b += weights * source[np.uintp(at + stride)]
                c += weights * source[np.uintp(at + 2 * stride)]
                d += weights * source[np.uintp(at + 3 * stride)]
                e += weights * source[np.uintp(at + 4 * stride)]
                f += weights * source[np.uintp(at + 5 * stride)]
            at = band * step + column
            for summed in (a, b, c, d, e, f):
                store(target, at, summed + load_wide(target, at) if add else maximum(summed, floor))
                at += step
