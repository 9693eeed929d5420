"""The canceller works on blocks of 20 ms, whatever the grid. So a frame brings it one block, several, or none."""

import math
from typing import Literal, NamedTuple

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import AnyRateStage, Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, WIDE, first_lanes, lane_sum, load, padded, splat
from streamfront.native.maths import copy
from streamfront.stages.analysis.stft import StftShape


class BlockTiming(NamedTuple):
    """What a kernel needs of `Blocks`. Lengths are in samples."""

    window: int
    hop: int
    stride: int
    skipped: int
    most: int


class Blocks(StftShape):
    """How blocks lie on a grid. A signal of kind `blocks` has room for the most that one frame can bring."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid.rate)
        self._grid = grid
        self.skipped = -grid.window % self.stride
        """The silence before the first window that makes it end with a block, for the least wait."""
        self.most = -(-grid.window // self.stride)
        """The most blocks that one frame brings."""
        self.held_back = self.stride // 2
        """The microphone is held back by this much, so that even an echo with no delay comes after its cause."""
        self.room = padded(self.stride + WIDE)
        """The values that a block of samples takes in a signal."""

    @property
    def timing(self) -> BlockTiming:
        return BlockTiming(self._grid.window, self._grid.hop, self.stride, self.skipped, self.most)

    @property
    def wait(self) -> int:
        """The most samples that a frame brings of an unfinished block."""
        return self.stride - math.gcd(self._grid.hop, self.stride)

    @property
    def share(self) -> float:
        """Blocks for each frame."""
        return self._grid.hop / self.stride

    def signal(self, width: int) -> Signal:
        return Signal(self.most * width, "blocks")

    def expect(self, signal: Signal, width: int, writer: str) -> None:
        if (signal.kind, signal.size) != ("blocks", self.most * width):
            raise ConfigError(f"it reads the blocks that an {writer} stage writes, and no other signal")


class EchoStage(AnyRateStage):
    """Base of the echo canceller's stages."""


class EchoBlocks(EchoStage):
    """Cuts the microphone and the reference into the canceller's blocks of 20 ms, which it gives in pairs."""

    type: Literal["echo_blocks"] = "echo_blocks"
    source: Reads = "samples"
    reference: Reads = "reference"
    target: Writes = "echo.blocks"

    def design(self, grid: Grid, samples: Signal, reference: Signal) -> Design:
        samples.expect("samples")
        reference.expect("samples")
        blocks = Blocks(grid)
        return Design(
            _cut_blocks,
            outputs=[blocks.signal(2 * blocks.room)],
            coefficients={"timing": blocks.timing, "held_back": blocks.held_back},
            state={"pending": (2, padded(blocks.held_back) + blocks.room)},
            endless=True,
        )


class EchoSideBlocks(EchoBlocks):
    """The same for the side of a stereo reference, which is half the difference of its channels."""

    type: Literal["echo_side_blocks"] = "echo_side_blocks"  # type: ignore[assignment]
    reference: Reads = "reference.side"
    target: Writes = "echo.side"


@inline
def blocks_due(timing: BlockTiming, frame: int) -> tuple[int, int]:
    """The number of the first block that this frame brings, and how many it brings."""
    end = timing.skipped + timing.window + frame * timing.hop
    first = (end - timing.hop) // timing.stride if frame else 0
    return first, end // timing.stride - first


@inline
def block_slice(signal: Row, timing: BlockTiming, index: int) -> slice:
    """Where a signal holds one of the frame's blocks."""
    width = len(signal) // timing.most
    return slice(index * width, (index + 1) * width)


@inline
def slide(recent: Row, block: Row) -> None:
    """Keep the last two blocks."""
    copy(recent[len(block) : 2 * len(block)], recent)
    copy(block, recent[len(block) :])


@inline
def energy_of(block: Row, start: int, end: int) -> np.float32:
    """The sum of squares over a span, which need not fill its last vector."""
    energy = splat(0.0)
    for i in range(start, end, LANES):
        energy += first_lanes(load(block, i) * load(block, i), end - i, 0.0)
    return lane_sum(energy)


@inline
def cut_blocks(
    samples: Row, blocks: Row, offset: int, frame: int, timing: BlockTiming, held_back: int, pending: Row
) -> None:
    """Take a window's new samples, and write the blocks that they complete, at this offset in their places."""
    stride, left, index = timing.stride, timing.hop if frame else len(samples), 0
    filled = (timing.skipped + len(samples) + frame * timing.hop - left) % stride
    while left:
        count, start = min(stride - filled, left), len(samples) - left
        copy(samples[start : start + count], pending[held_back + filled :])
        left, filled = left - count, (filled + count) % stride
        if not filled:
            copy(pending[:stride], blocks[block_slice(blocks, timing, index)][offset:])
            copy(pending[stride : stride + held_back], pending)
            index += 1


@kernel
def _cut_blocks(
    samples: Row, reference: Row, blocks: Row, frame: int, timing: BlockTiming, held_back: int, pending: Table
) -> None:
    cut_blocks(samples, blocks, 0, frame, timing, held_back, pending[0])
    cut_blocks(reference, blocks, len(blocks) // timing.most // 2, frame, timing, 0, pending[1])
