"""The search for an echo that noise or reverberation hides from GCC-PHAT's peak.

Cross-spectra are summed over a second or more. At the echo's lag their energy grows past what unrelated sounds give,
however the room spreads it among paths.
"""

import numpy as np

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Cube, Row, Table
from streamfront.native.lanes import LANES, lane_sum, splat
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate

_OVER_CHANCE = 1.4  # unrelated voices and music reach about 1.2
_PRIOR_BLOCKS = 2  # of chance energy, so that two brief sounds that coincide count for little


@subroutine
def coherent_lag(
    played: Cube, heard: Table, number: int, forgetting: float | np.float32, cross: Cube, chance: Row, energies: Row
) -> int:
    """Add a block to each lag's cross-spectrum and its energy by chance. Gives the lag that stands out, or -1."""
    row, bins = number % len(played), heard.shape[1]
    total = total_chance = np.float32(1e-9)
    for lag in range(len(cross)):
        earlier, sums, energy, added = played[row], cross[lag], splat(0.0), splat(0.0)
        row = (row if row else len(played)) - 1
        for k in range(0, bins, LANES):
            new, old = times_conjugate(get(earlier, k), get(heard, k)), get(sums, k)
            summed = old[0] * forgetting + new[0], old[1] * forgetting + new[1]
            put(sums, k, summed)
            energy, added = energy + power_of(summed), added + power_of(new)
        energies[lag], chance[lag] = lane_sum(energy), chance[lag] * forgetting * forgetting + lane_sum(added)
        total, total_chance = total + energies[lag], total_chance + abs(chance[lag])
    steadiness = max(total / total_chance, np.float32(1))  # two steady tones cohere at every lag
    for lag in range(len(cross)):
        energies[lag] /= abs(chance[lag]) * steadiness + np.float32(_PRIOR_BLOCKS * bins)
    best = int(energies.argmax())
    return best if energies[best] > _OVER_CHANCE else -1
