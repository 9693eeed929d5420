"""One calibrated number for signal quality: the level of recent speech over that of the noise."""

import math
from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, QUIETEST, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import DoubleRow, Row, kernel
from streamfront.native.maths import total

LOWEST_DB, HIGHEST_DB = -20.0, 80.0
_LEVEL, _WEIGHT, _HOLD = range(3)


class SpeechSnr(Stage):
    """The active speech level over the present noise level, in dB, from -20 to 80.

    The speech level is a running mean that holds through pauses, so the value is a steady
    meter and not one frame's SNR. It stays at -20 until there has been speech.
    """

    type: Literal["speech_snr"] = "speech_snr"
    source: Reads = "sohn.power"
    noise: Reads = "sohn.noise"
    speech: Reads = "sohn.speech"
    target: Writes = "snr_db"
    memory_ms: float = Field(default=3000, ge=10, le=MAX_WINDOW_MS)
    """The time constant of the speech level, counted in speech."""
    hangover_ms: float = Field(default=300, ge=0, le=MAX_WINDOW_MS)
    """Gaps up to this long count as speech, which keeps weak sounds in the mean."""

    def design(self, grid: Grid, energy: Signal, noise: Signal, speech: Signal) -> Design:
        energy.expect("energy")
        noise.expect("energy")
        noise.expect_bands_of(energy)
        speech.expect("probability")
        coefficients = {"step": grid.step(self.memory_ms), "hangover": grid.frames_in(self.hangover_ms)}
        return Design(_speech_snr, outputs=[Signal()], coefficients=coefficients, state={"meter": 3})


@kernel
def _speech_snr(
    energy: Row, noise: Row, speech: Row, snr_db: Row, step: float, hangover: int, meter: DoubleRow
) -> None:
    noise_level = max(total(noise), QUIETEST)
    meter[_HOLD] = hangover + 1 if speech[0] > 0.5 else max(meter[_HOLD] - 1, 0)
    if meter[_HOLD]:
        meter[_LEVEL] += step * (total(energy) - noise_level - meter[_LEVEL])
        meter[_WEIGHT] += step * (1 - meter[_WEIGHT])
    ratio = meter[_LEVEL] / max(meter[_WEIGHT], step) / noise_level
    snr_db[0] = min(max(10 * math.log10(max(ratio, QUIETEST)), LOWEST_DB), HIGHEST_DB)
