"""Triangular mel filters over a spectrum."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import IntRow, Row, kernel
from streamfront.native.lanes import LANES, lane_sum, load, padded, splat
from streamfront.stages.analysis.bands import BandRange, independent_values

_TAPER_DUTY = 0.53  # the share of a Hamming-like window that counts when it averages noise


class Mel(BandRange):
    """The energy in each mel band."""

    type: Literal["mel"] = "mel"
    source: Reads = "power"
    target: Writes = "bands"
    bands: int = Field(default=23, ge=1, le=MAX_BANDS)
    """How many triangular filters there are."""
    low_hz: float = Field(default=64, ge=0, le=24_000)
    """The first filter's lower edge, in Hz."""
    scale: Literal["htk", "slaney"] = "htk"
    """`htk` is Kaldi's: triangles of height 1. `slaney` is librosa's and Whisper's: of area 1."""

    def design(self, grid: Grid, power: Signal) -> Design:
        power.expect("energy")
        bins = power.frequencies()
        centres, weights = self._triangles(bins, *self.range_hz(grid))
        if len(bins) < LANES or not weights.any(axis=1).all():
            raise ConfigError(f"{self.bands} bands are too narrow for {len(bins)} bins; use fewer, or a longer window")
        widths = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) * (bins[1] - bins[0])
        averaged = independent_values(widths, _TAPER_DUTY * grid.window / grid.rate)
        analysis = {**power.analysis, **self.analysis()}
        bands = power.but(size=self.bands, centres_hz=centres, averaged=averaged, analysis=analysis)
        return Design(_mel, outputs=[bands], coefficients=_packed(weights))

    def _triangles(self, bins: NDArray[np.float64], low: float, high: float) -> tuple[Any, Any]:
        warp, unwarp = (_htk_mel, _htk_hz) if self.scale == "htk" else (_slaney_mel, _slaney_hz)
        corners = np.linspace(warp(low), warp(high), self.bands + 2)
        corners_hz = unwarp(corners)
        at, position = (corners[:, None], warp(bins)) if self.scale == "htk" else (corners_hz[:, None], bins)
        rising, falling = (position - at[:-2]) / (at[1:-1] - at[:-2]), (at[2:] - position) / (at[2:] - at[1:-1])
        weights = np.maximum(np.minimum(rising, falling), 0)
        return corners_hz[1:-1], weights if self.scale == "htk" else weights * 2 / (at[2:] - at[:-2])


def _htk_mel(hz: Any) -> Any:
    return 1127 * np.log1p(hz / 700)


def _htk_hz(mel: Any) -> Any:
    return 700 * np.expm1(mel / 1127)


def _slaney_mel(hz: Any) -> Any:
    return np.minimum(hz, 1000) * 0.015 + 27 * np.log(np.maximum(hz, 1000) / 1000) / np.log(6.4)


def _slaney_hz(mel: Any) -> Any:
    return np.minimum(mel, 15) / 0.015 * 6.4 ** (np.maximum(mel - 15, 0) / 27)


def _packed(weights: NDArray[np.float64]) -> dict[str, Any]:
    """Each band's non-zero weights as whole vectors, none of which reaches past the last bin."""
    starts, vectors, ends = [], [], []
    for band in weights:
        (used,) = band.nonzero()
        for start in range(used[0], used[0] + padded(used[-1] + 1 - used[0], LANES), LANES):
            starts.append(min(start, len(band) - LANES))
            vectors.append(np.r_[np.zeros(start - starts[-1]), band[start : start + LANES]])
        ends.append(len(starts))
    return {"starts": np.array(starts), "ends": np.array(ends), "weights": np.concatenate(vectors)}


@kernel
def _mel(power: Row, bands: Row, starts: IntRow, ends: IntRow, weights: Row) -> None:
    vector = np.uintp(0)  # unsigned, which spares numba's check for a negative index
    for band in range(len(bands)):
        energy = splat(0.0)
        while vector < np.uintp(ends[band]):
            energy += load(power, starts[vector]) * load(weights, vector * np.uintp(LANES))
            vector += np.uintp(1)
        bands[band] = lane_sum(energy)
