"""The periodogram of each frame."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, load, splat, store
from streamfront.native.maths import total
from streamfront.stages.analysis.fft import Fft, design_fft, power_spectrum, size_for, work_shape

Taper = Literal["hamming", "hann", "hanning", "povey", "blackman", "sine", "rectangular"]


class Spectrum(Stage):
    """Power per DFT bin, scaled so that a frame's bins sum to its mean square."""

    type: Literal["spectrum"] = "spectrum"
    source: Reads = "samples"
    target: Writes = "power"
    taper: Taper = "hamming"
    """The window's shape, by Kaldi's names: `hann` is periodic and `hanning` is symmetric."""
    preemphasis: float = Field(default=0.97, ge=0, le=1)
    """The coefficient a of the filter 1 - a/z, which lifts high frequencies. 0 turns it off."""
    remove_dc: bool = True
    """Subtract each frame's mean first."""
    power_of_two: bool = True
    """Pad the frame to a power of two. Otherwise only to a size that the FFT has, such as 400."""

    def design(self, grid: Grid, samples: Signal) -> Design:
        samples.expect("samples")
        size = size_for(grid.window, largest_factor=2 if self.power_of_two else 5)
        taper = _taper(self.taper, grid.window)
        dft_gain = size * max(float(taper @ taper), 1e-9) / 2
        centres = np.linspace(0, grid.rate / 2, size // 2 + 1)
        averaged = np.r_[0.5, np.ones(len(centres) - 2), 0.5]  # the two end bins have no imaginary part
        analysis = {**samples.analysis, **self.analysis()}
        coefficients: dict[str, Any] = {
            "taper": taper / (2 * np.sqrt(dft_gain)),
            "preemphasis": self.preemphasis,
            "remove_dc": self.remove_dc,
        }
        return Design(
            _spectrum,
            outputs=[Signal(len(centres), "energy", centres, averaged, dft_gain=dft_gain, analysis=analysis)],
            coefficients=coefficients | {"fft": design_fft(size)},
            scratch={"work": work_shape(size)},
            cost=2 * size * np.log2(size),
        )


def _taper(shape: Taper, length: int) -> NDArray[np.float64]:
    angle = 2 * np.pi * np.arange(length) / (length if shape == "hann" else length - 1)
    hann = 0.5 - 0.5 * np.cos(angle)
    shapes = {
        "hamming": 0.54 - 0.46 * np.cos(angle),
        "povey": hann**0.85,
        "blackman": 0.42 - 0.5 * np.cos(angle) + 0.08 * np.cos(2 * angle),
        "sine": np.sin(angle / 2),
        "rectangular": np.ones(length),
    }
    return np.asarray(shapes.get(shape, hann))


@kernel
def _spectrum(samples: Row, power: Row, taper: Row, preemphasis: float, remove_dc: bool, fft: Fft, work: Table) -> None:
    length, frame = len(samples), work[0]
    mean = total(samples) / np.float32(length) if remove_dc else np.float32(0)
    frame[0] = (samples[0] - mean) * (1 - preemphasis) * taper[0]
    for i in range(1, length, LANES):
        emphasised = (load(samples, i) - mean) - (load(samples, i - 1) - mean) * preemphasis
        store(frame, i, emphasised * load(taper, i))
    for i in range(length, 2 * (len(power) - 1), LANES):
        store(frame, i, splat(0.0))
    power_spectrum(work, power, fft)
