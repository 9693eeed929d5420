"""Clock drift compensation: how long to delay the reference, to a small fraction of a sample.

The delay estimator sets the delay roughly. A phase-locked loop (PLL) on the adaptive filter's error then follows the
drift between the loudspeaker's clock and the microphone's. So the learned echo path outlasts both drifts and jumps.
"""

import math

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import DoubleRow, Row, Table
from streamfront.native.lanes import LANES, lane_sum, load, splat
from streamfront.stages.analysis.complex_bins import dot, get

DELAY, _DRIFT, _ESTIMATE, _OFFSET, _CURVATURE, CLOCK = range(6)
"""The clock's values. Times are in milliseconds, and the drift is for each block."""

_LEAD = 4.0  # the microphone is held back by 10 ms, so the filter starts 6 ms before the strongest path
_JUMP = 0.4
_FORGETTING, _PRIOR, _DRIFT_GAIN = 0.75, 19_000.0, 0.09
_LARGEST_STEP, _LARGEST_DRIFT_STEP, _LARGEST_DRIFT = 0.05, 0.004, 0.01  # the last is 500 ppm
_RADIANS = 2 * math.pi * 25 / 1000  # by which a millisecond turns the first bin


@subroutine
def advance_clock(clock: DoubleRow, estimate_ms: float) -> None:
    """Drift on by a block, and follow the delay estimator if its estimate has changed."""
    clock[DELAY] += clock[_DRIFT]
    if estimate_ms == clock[_ESTIMATE]:
        return
    clock[_ESTIMATE] = estimate_ms
    miss = estimate_ms + _LEAD + clock[_OFFSET] - clock[DELAY]
    if abs(miss) < _JUMP and abs(clock[_OFFSET]) < _LEAD:
        clock[_OFFSET] -= 0.2 * miss
        return
    if abs(clock[_OFFSET]) >= _LEAD:
        clock[_OFFSET] = 0
    clock[DELAY], clock[_CURVATURE] = estimate_ms + _LEAD + clock[_OFFSET], 0


@subroutine
def pll_update(clock: DoubleRow, echo: Table, error: Table, weights: Row, ramp: Row) -> None:
    """Correct the delay and the drift by a Gauss-Newton step on the weighted error.

    A delay turns each bin's phase in proportion to the bin's number, which `ramp` holds.
    """
    gradient = curvature = splat(0.0)
    for k in range(0, len(weights), LANES):
        here, turn = get(echo, k), load(ramp, k) * _RADIANS
        later = here[1] * turn, (0.0 - here[0]) * turn
        gradient += dot(later, get(error, k)) * load(weights, k)
        curvature += dot(later, later) * load(weights, k)
    clock[_CURVATURE] = clock[_CURVATURE] * _FORGETTING + lane_sum(curvature) / 2
    step = lane_sum(gradient) / (clock[_CURVATURE] + _PRIOR)
    clock[DELAY] += _clip(step, _LARGEST_STEP)
    clock[_DRIFT] = _clip(clock[_DRIFT] + _DRIFT_GAIN * _clip(step, _LARGEST_DRIFT_STEP), _LARGEST_DRIFT)


@subroutine
def _clip(value: float, most: float) -> float:
    return min(max(value, -most), most)
