"""The filter bank that the speech and mask networks were trained on, made to fit any grid."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from streamfront.core.audio_format import MAX_RATE
from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.stages.analysis.mel import Mel
from streamfront.stages.analysis.spectrum import Spectrum

SPAN_MS = 25
BANDS = 64
NARROW_BANDS = 52
"""How many of the bands end by 4 kHz, so that an 8 kHz analysis has them."""

CORNERS_HZ = np.r_[np.geomspace(1030, 5000, NARROW_BANDS + 2)[:-1] - 1000, np.geomspace(4000, 8000, 13)].round(3)
"""Band `b` rises from corner `b` to `b + 1` and falls to `b + 2`. The lowest are one DFT bin apart."""

_SHORTEST_MS = 20


class WidebandStage(Stage):
    """Base of the detector's stages, which hear up to 8 kHz. They also run at a cleaner's highest rates."""

    _analysis_rates: ClassVar[tuple[int, int]] = 8_000, MAX_RATE


class VoiceSpectrum(WidebandStage):
    """The periodogram of the middle 25 ms of each frame, however long the frame is."""

    type: Literal["voice_spectrum"] = "voice_spectrum"
    source: Reads = "samples"
    target: Writes = "voice.power"

    def design(self, grid: Grid, samples: Signal) -> Design:
        if grid.window < round(_SHORTEST_MS * grid.rate / 1000):
            raise ConfigError(
                f"the networks need a window_ms of at least {_SHORTEST_MS}; "
                "for a shorter one, take `speech` from Sohn's detector by adding the stages of the preset vad-sohn"
            )
        whole = Spectrum(taper="hann", preemphasis=0).design(grid, samples)
        span = min(round(SPAN_MS * grid.rate / 1000), grid.window)
        taper = np.zeros(grid.window)
        taper[(grid.window - span) // 2 :][:span] = np.sin(np.pi * np.arange(span) / span) ** 2
        taper *= np.linalg.norm(whole.coefficients["taper"]) / np.linalg.norm(taper)
        return replace(whole, coefficients={**whole.coefficients, "taper": taper})


class _Triangles(Mel):
    """Mel's filtering, with corners that do not depend on the analysis rate."""

    type: Any = None

    def _triangles(self, bins: NDArray[np.float64], low: float, high: float) -> tuple[Any, Any]:
        corners = [CORNERS_HZ[band : band + 3] for band in range(self.bands)]
        weights = np.array([np.interp(bins, three, [0, 1, 0]) for three in corners])
        centres = CORNERS_HZ[1 : self.bands + 1]
        for band in np.flatnonzero(~weights.any(axis=1)):  # it lies between two bins of a short window
            weights[band, np.abs(bins - centres[band]).argmin()] = 0.5
        return centres, weights


class VoiceBands(WidebandStage):
    """The energies in the networks' 64 triangular bands up to 8 kHz. An analysis rate of 8 kHz holds the first 52."""

    type: Literal["voice_bands"] = "voice_bands"
    source: Reads = "voice.power"
    target: Writes = "voice.bands"

    def design(self, grid: Grid, power: Signal) -> Design:
        design = _Triangles(bands=int(np.sum(CORNERS_HZ[2:] <= math.ceil(grid.rate / 2)))).design(grid, power)
        analysis = {"analysis_rate": grid.rate, "voice_bands.corners_hz": CORNERS_HZ.tolist()}
        return replace(design, outputs=[design.outputs[0].but(analysis=analysis)])
