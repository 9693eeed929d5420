"""Carry an enhancer's verdict over to bands that it was not trained on."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import IntRow, Row, kernel
from streamfront.native.lanes import LANES, load, maximum, minimum, store
from streamfront.native.maths import exp, log


class SpeechShare(Stage):
    """The share of each band's energy that an enhancer kept."""

    type: Literal["speech_share"] = "speech_share"
    source: Reads = "bands"
    enhanced: Reads = "enhanced"
    target: Writes = "share"

    def design(self, grid: Grid, noisy: Signal, enhanced: Signal) -> Design:
        noisy.expect("energy")
        enhanced.expect("energy")
        enhanced.expect_bands_of(noisy)
        return Design(_speech_share, outputs=[Signal(noisy.size, "probability", noisy.centres_hz)])


@kernel
def _speech_share(noisy: Row, enhanced: Row, share: Row) -> None:
    for i in range(0, len(noisy), LANES):
        store(share, i, minimum(load(enhanced, i) / maximum(load(noisy, i), QUIETEST), 1.0))


class Suppress(Stage):
    """Scale energies by the share that is speech, interpolated from that signal's own bands."""

    type: Literal["suppress"] = "suppress"
    source: Reads = "bands"
    share: Reads = "voice.mask"
    target: Writes = "enhanced"
    exponent: float = Field(default=1, gt=0, le=4)
    """The share is raised to this power first. Under 1, it takes less away."""
    floor_db: float = Field(default=-15, ge=-120, le=0)
    """The most that a band is turned down."""

    def design(self, grid: Grid, energy: Signal, share: Signal) -> Design:
        energy.expect("energy")
        share.expect("probability")
        position = np.interp(energy.frequencies(), share.frequencies(), np.arange(share.width))
        coefficients = {
            "below": np.floor(position),
            "above": np.ceil(position),
            "between": position % 1,
            "exponent": self.exponent,
            "floor": 10 ** (self.floor_db / 10),
        }
        return Design(_suppress, outputs=[energy], coefficients=coefficients, cost=40 * energy.width)


@kernel
def _suppress(
    energy: Row, share: Row, enhanced: Row, below: IntRow, above: IntRow, between: Row, exponent: float, floor: float
) -> None:
    for i in range(len(energy)):
        low, high = share[np.uintp(below[i])], share[np.uintp(above[i])]
        enhanced[i] = low + (high - low) * between[i]
    for i in range(0, len(energy), LANES):
        gain = exp(log(maximum(load(enhanced, i), QUIETEST)) * exponent)
        store(enhanced, i, load(energy, i) * maximum(gain, floor))
