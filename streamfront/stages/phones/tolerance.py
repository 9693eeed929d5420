"""How much a phrase's path may cost, so that one sensitivity gives every phrase about the same rate of false wakes.

It is a linear function of the phrase's pairs of phones and its length, which `streamfront train phones` fits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.models import Model
from streamfront.stages.phones.dictionary import PHONES, SILENCE, Pronunciation
from streamfront.stages.phones.network import LABELS
from streamfront.stages.phones.spelling import MOST_PHONES, Spelling

USUAL_RATE = 0.3
"""False wakes in an hour of talk, at the sensitivity 0.5. Nine phrases in ten then stay within 0.5 an hour."""
DECADES = 3
"""The rate rises by this power of ten from the sensitivity 0 to 1."""


class Tolerances(NamedTuple):
    pairs: NDArray[np.float64]
    """What each phone adds after each other. Silence stands before and after a phrase."""
    lengths: NDArray[np.float64]
    """What each count of phones adds."""
    slopes: NDArray[np.float64]
    """For each count of phones, the cost that admits ten times as many false wakes."""

    @classmethod
    def of(cls, model: Model) -> Tolerances:
        return cls(
            model.array("tolerance_pairs", LABELS, LABELS, low=-100, high=100),
            model.array("tolerance_lengths", MOST_PHONES + 1, low=-1000, high=1000),
            model.array("tolerance_slopes", MOST_PHONES + 1, low=0.01, high=100),
        )

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return {f"tolerance_{name}": array.astype(np.float32) for name, array in self._asdict().items()}

    def lines(self, phrase: Spelling) -> list[tuple[float, float]]:
        """For each way to say it, the cost that it may have at the usual rate, and the slope of that cost.

        Ways that are much alike mostly fire together, so each further one takes only a part of the rate.
        """
        found = []
        for way in phrase.ways:
            slope, usual = self.slopes[len(way)], self.pairs[pairs_of(way)].sum() + self.lengths[len(way)]
            found.append((float(usual - slope * math.log10(len(phrase.ways)) / 2), float(slope)))
        return found


def pairs_of(way: Pronunciation) -> tuple[list[int], list[int]]:
    """The first and the second phones of its pairs."""
    phones = [*map(PHONES.index, way)]
    return [SILENCE, *phones], [*phones, SILENCE]
