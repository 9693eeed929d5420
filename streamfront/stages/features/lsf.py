"""Line spectral frequencies of a linear predictor.

The usual search for sign changes on a grid (as in G.729) misses roots that lie close together.
Here, with x = 2 cos(w/2), the sum and the difference polynomial each obey the split Levinson
recursion p[n+1] = x p[n] - a[n] p[n-1]. That is a Sturm sequence: its sign changes count the roots
beyond x. So each lane bisects for the root of its own rank, and none can be missed.
"""

import math
from typing import Literal

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import WIDE, load_wide, splat_wide, store, where_less
from streamfront.stages.features.prediction import MAX_REFLECTION

LEAST_GAP = 1e-4
_BISECTIONS = 23


class LineSpectralFrequencies(Stage):
    """One frequency for each pole, in radians. They rise strictly from above 0 to below pi."""

    type: Literal["lsf"] = "lsf"
    source: Reads = "features"
    target: Writes = "features"

    def design(self, grid: Grid, predictor: Signal) -> Design:
        predictor.expect("predictor")
        order = predictor.width - 1
        index = np.arange(order)  # the two polynomials' roots alternate, starting with the sum's
        return Design(
            _lsf,
            outputs=[Signal(order, analysis=predictor.analysis)],
            coefficients={"parity": index % 2, "rank": index // 2 + 0.5},
            scratch={"reflections": order + 2, "of_sum": order, "of_difference": order},
            cost=16 * _BISECTIONS * order * max(order, WIDE),
        )


@kernel
def _lsf(
    predictor: Row, lsf: Row, parity: Row, rank: Row, reflections: DoubleRow, of_sum: Row, of_difference: Row
) -> None:
    order, k = len(lsf), reflections
    for n in range(1, order + 1):
        k[n] = predictor[n]
    for n in range(order, 0, -1):  # Levinson's recursion backwards, in place: taps become reflections
        k[n] = min(k[n], MAX_REFLECTION) if k[n] > -MAX_REFLECTION else -MAX_REFLECTION
        scale = 1 / (1 - k[n] * k[n])
        for i in range(1, n // 2 + 1):
            low, high = k[i], k[n - i]
            k[i], k[n - i] = (low - k[n] * high) * scale, (high - k[n] * low) * scale
    k[0], k[order + 1] = 1.0, -1.0
    for n in range(1, order + 1):
        of_sum[n - 1], of_difference[n - 1] = (1 + k[n - 1]) * (1 - k[n]), (1 - k[n]) * (1 + k[n + 1])

    for first in range(0, order, WIDE):
        odd, wanted = load_wide(parity, first), load_wide(rank, first)
        x, step = splat_wide(1.0), 0.5
        for _ in range(_BISECTIONS):
            ratio, beyond = x, splat_wide(0.0)
            for n in range(order):
                ratio = x - where_less(odd, 0.5, of_sum[n], of_difference[n]) / ratio
                beyond += where_less(ratio, 0.0, 1.0, 0.0)
            x += where_less(wanted, beyond, step, -step)
            step /= 2
        store(lsf, first, x)

    below = 0.0
    for n in range(order):  # roots that rounding cannot tell apart are moved apart
        angle = 2 * math.acos(min(lsf[n] / 2, 1.0))
        lsf[n] = below = min(max(angle, below + LEAST_GAP), math.pi - (order - n) * LEAST_GAP)
