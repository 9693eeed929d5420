"""The level of the talker, which lets a trained prior fit any microphone gain."""

import math
from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.lanes import LANES, first_lanes, lane_sum, load, maximum, splat
from streamfront.native.maths import total

_MARGIN = 3.0  # a band holds speech where it exceeds the noise by this factor
_WEAK_WEIGHT = 0.05  # of a frame under the level, against one above it
_GUESSED_SNR = 100.0
_GUESS_WEIGHT = 0.2
_LOWEST_SNR = 0.1
_MEAN, _WEIGHT = range(2)


class SpeechLevel(Stage):
    """The total energy of recent loud speech, without the noise.

    It is a running mean of log energies in which weak frames count little, and it holds through
    pauses. Until there has been speech it guesses 20 dB above the noise. Every term is a ratio
    of energies, so a gain on the input is the same gain on the level.
    """

    type: Literal["speech_level"] = "speech_level"
    source: Reads = "bands"
    noise: Reads = "noise"
    target: Writes = "level"
    memory_ms: float = Field(default=3000, ge=50, le=MAX_WINDOW_MS)
    """The time constant, counted in speech."""

    def design(self, grid: Grid, energy: Signal, noise: Signal) -> Design:
        energy.expect("energy")
        noise.expect("energy")
        noise.expect_bands_of(energy)
        coefficients = {"step": grid.step(self.memory_ms)}
        return Design(_speech_level, outputs=[Signal(kind="energy")], coefficients=coefficients, state={"meter": 2})


@kernel
def _speech_level(energy: Row, noise: Row, level: Row, step: float, meter: DoubleRow) -> None:
    excess, snr = splat(0.0), splat(0.0)
    for c in range(0, len(energy), LANES):
        noisy, steady = load(energy, c), maximum(load(noise, c), QUIETEST)
        excess += first_lanes(maximum(noisy - _MARGIN * steady, 0.0), len(energy) - c, 0.0)
        snr += first_lanes(noisy / steady, len(energy) - c, 0.0)
    noise_level = max(total(noise), QUIETEST)
    if meter[_WEIGHT] <= 0:
        meter[_MEAN] = math.log(_GUESSED_SNR * noise_level)
    if lane_sum(snr) > _MARGIN * len(energy):
        rise = math.log(max(lane_sum(excess), QUIETEST)) - meter[_MEAN]
        weight = 1.0 if rise > 0 else _WEAK_WEIGHT
        meter[_WEIGHT] += weight - step * meter[_WEIGHT]
        meter[_MEAN] += rise * weight / (meter[_WEIGHT] + _GUESS_WEIGHT)
    level[0] = max(math.exp(meter[_MEAN]), _LOWEST_SNR * noise_level)
