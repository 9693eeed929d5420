"""The array's STFT: a sine window of 100 ms, every 20 ms. A filter in a room needs frames this long.

A frame comes with each of the echo canceller's blocks. In a signal, it is its bins' real parts and then their imaginary
parts, with a row for each channel.
"""

import math
from typing import Any, Literal

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import AnyRateStage, Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, WIDE, load, padded, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.complex_bins import get, put
from streamfront.stages.analysis.fft import Complex, design_fft, size_for, work_shape
from streamfront.stages.analysis.stft import Stft, analyse
from streamfront.stages.echo.blocks import Blocks, BlockTiming, block_slice, blocks_due, cut_blocks

OVERLAP = 5
"""The blocks in a frame."""
BLOCK_S = 0.02


class ArrayStage(AnyRateStage):
    """Base of the array's stages."""


class LongFrames:
    """The sizes of the array's STFT on a grid."""

    def __init__(self, grid: Grid) -> None:
        self.blocks, self._rate = Blocks(grid), grid.rate
        self.length = OVERLAP * self.blocks.stride
        self.size = size_for(self.length, largest_factor=13)
        self.bins = self.size // 2
        self.scratch = {"work": work_shape(self.size), "spectrum": (2, padded(self.bins + WIDE))}
        self.cost = 4 * self.size * math.log2(self.size) * self.blocks.share
        """That of one transform."""

    def tables(self) -> dict[str, Any]:
        """The coefficients of `Stft`, and the blocks' timing."""
        window = np.sin(np.pi * (np.arange(self.length) + 0.5) / self.length)
        return {"fft": design_fft(self.size), "window": window / (2 * self.size), "timing": self.blocks.timing}

    def groups_under(self, hz: float) -> int:
        """How many vectors of bins there are up to this frequency."""
        return min(round(hz * self.size / self._rate), self.bins) // LANES

    def channels_of(self, spectra: Signal) -> int:
        self.blocks.expect(spectra, 2 * self.bins, "array_spectra")
        if not spectra.channels:
            raise ConfigError("it reads spectra that have a channel axis")
        return spectra.channels


class ArrayBlocks(ArrayStage):
    """Cuts each microphone, and their mix, into blocks of 20 ms."""

    type: Literal["array_blocks"] = "array_blocks"
    source: Reads = "microphones"
    mix: Reads = "samples"
    target: Writes = "array.blocks"
    mix_blocks: Writes = "array.mix"
    echo: bool = False
    """Hold the blocks back as the echo canceller's are."""

    def design(self, grid: Grid, microphones: Signal, mix: Signal) -> Design:
        microphones.expect("samples")
        mix.expect("samples")
        if not microphones.channels:
            raise ConfigError("its source needs a channel axis, as `microphones` has")
        blocks = Blocks(grid)
        held_back, signal = blocks.held_back * self.echo, blocks.signal(blocks.room)
        return Design(
            _cut_microphones,
            outputs=[signal.but(channels=microphones.channels, analysis={"held_back": held_back}), signal],
            coefficients={"timing": blocks.timing, "held_back": held_back},
            state={"pending": (microphones.channels + 1, padded(held_back) + blocks.room)},
            endless=True,
        )


class ArraySpectra(ArrayStage):
    """Each microphone's spectrum, over the last 100 ms, for each block."""

    type: Literal["array_spectra"] = "array_spectra"
    source: Reads = "array.blocks"
    target: Writes = "array.spectra"

    def design(self, grid: Grid, blocks: Signal) -> Design:
        frames, channels = LongFrames(grid), blocks.channels or 0
        frames.blocks.expect(blocks if channels else Signal(), frames.blocks.room, "array_blocks")
        return Design(
            _transform_microphones,
            outputs=[frames.blocks.signal(2 * frames.bins).but(channels=channels, analysis=blocks.analysis)],
            coefficients=frames.tables(),
            state={"recent": (channels, padded(frames.length + WIDE))},
            scratch=frames.scratch,
            cost=channels * frames.cost,
            endless=True,
        )


@inline
def bins_of(spectra: Table, timing: BlockTiming) -> int:
    return spectra.shape[1] // timing.most // 2


@inline
def bin_at(spectra: Table, channel: int, index: int, bins: int, k: int) -> Complex:
    """A vector of bins from `k` on, in one of the spectra that a frame brings."""
    return load(spectra, (channel, 2 * index * bins + k)), load(spectra, (channel, (2 * index + 1) * bins + k))


@inline
def set_bin(spectra: Table, channel: int, index: int, bins: int, k: int, value: Complex) -> None:
    store(spectra, (channel, 2 * index * bins + k), value[0])
    store(spectra, (channel, (2 * index + 1) * bins + k), value[1])


@inline
def gather(spectra: Table, index: int, bins: int, k: int, vector: Table) -> None:
    """Those bins of every channel, as a complex vector."""
    for channel in range(len(spectra)):
        put(vector, channel * LANES, bin_at(spectra, channel, index, bins, k))


@kernel
def _cut_microphones(
    microphones: Table,
    mix: Row,
    blocks: Table,
    mix_blocks: Row,
    frame: int,
    timing: BlockTiming,
    held_back: int,
    pending: Table,
) -> None:
    for channel in range(len(microphones)):
        cut_blocks(microphones[channel], blocks[channel], 0, frame, timing, held_back, pending[channel])
    cut_blocks(mix, mix_blocks, 0, frame, timing, held_back, pending[len(microphones)])


@kernel
def _transform_microphones(
    blocks: Table, spectra: Table, frame: int, timing: BlockTiming, stft: Stft, recent: Table, spectrum: Table
) -> None:
    stride, length, bins = timing.stride, len(stft.window), bins_of(spectra, timing)
    for index in range(blocks_due(timing, frame)[1]):
        for channel in range(len(blocks)):
            row = recent[channel]
            copy(row[stride:length], row)
            copy(blocks[channel, block_slice(blocks[channel], timing, index)][:stride], row[length - stride :])
            analyse(stft, row, spectrum)
            for k in range(0, bins, LANES):
                set_bin(spectra, channel, index, bins, k, get(spectrum, k))
