"""Deep filtering across frequency: apply the cleaning network's complex taps to a spectrum.

Each bin becomes a mix of itself and its two neighbours. That mends phase between harmonics, and it lets a gain change
within a frame, so a long frame does not smear an onset.
"""

import math

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Table
from streamfront.native.lanes import LANES, lane_sum, load, splat, store
from streamfront.stages.analysis.fft import times
from streamfront.stages.networks.stft_features import BINS, unpool

_GUIDE_BIN = 240  # from this bin, at 6 kHz, the gain also serves for all that lies above the network's bins


@subroutine
def apply_deep_filter(spectrum: Table, taps: Table, floor: float, filtered: Table) -> float:
    """`taps` has a column for each position, and is overwritten. `floor` is the share of the input that stays.

    Gives the gain from 6 to 8 kHz, which it also applies to the bins above.
    """
    unpool(taps)
    for part in range(2):  # for now, each bin's lower neighbour
        filtered[part, 0] = 0
        for k in range(0, BINS, LANES):
            store(filtered, (part, k + 1), load(spectrum, (part, k)))
    given = kept = splat(0.0)
    for k in range(0, BINS, LANES):
        here = load(spectrum, (0, k)), load(spectrum, (1, k))
        turned = times(here, (splat(1.0), load(taps, (1, k))))
        below = times((load(filtered, (0, k)), load(filtered, (1, k))), (load(taps, (2, k)), load(taps, (3, k))))
        above = (load(spectrum, (0, k + 1)), load(spectrum, (1, k + 1)))
        above = times(above, (load(taps, (4, k)), load(taps, (5, k))))
        for part in range(2):
            mixed = here[part] * floor + (turned[part] + below[part] + above[part]) * load(taps, (0, k)) * (1 - floor)
            store(filtered, (part, k), mixed)
            if k >= _GUIDE_BIN:
                given, kept = given + here[part] * here[part], kept + mixed * mixed
    gain = min(max(math.sqrt((lane_sum(kept) + 1e-30) / (lane_sum(given) + 1e-30)), floor), 1.0)
    for part in range(2):
        for k in range(BINS, spectrum.shape[1], LANES):
            store(filtered, (part, k), load(spectrum, (part, k)) * gain)
    return gain
