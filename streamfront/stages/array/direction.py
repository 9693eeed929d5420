"""Where speech comes from, with no geometry: the phase between neighbouring microphones, averaged in bands.

That is GCC-PHAT's cross-spectrum under a speech mask. A sum of it over frames describes a place, and changes little
with a step or a turn of the head.
"""

from typing import Literal

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Writes
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, lane_sum, load, splat, sqrt
from streamfront.stages.analysis.complex_bins import power_of, times_conjugate
from streamfront.stages.array.hermitian import FAINTEST, plus, scaled
from streamfront.stages.array.spectra import ArrayStage, LongFrames, bin_at, bins_of
from streamfront.stages.echo.blocks import BlockTiming, block_slice, blocks_due

_BANDS, _LOW_HZ, _HIGH_HZ = 16, 480, 5600


class Direction(ArrayStage):
    """For each pair of microphones and each band: the cross-spectrum's real and imaginary parts, and their weight."""

    type: Literal["direction"] = "direction"
    source: Reads = "array.spectra"
    mask: Reads = "array.mask"
    target: Writes = "array.direction"

    def design(self, grid: Grid, spectra: Signal, mask: Signal) -> Design:
        frames = LongFrames(grid)
        channels, low = frames.channels_of(spectra), frames.groups_under(_LOW_HZ)
        frames.blocks.expect(mask, frames.bins, "array_mask")
        pairs, width = channels if channels > 2 else 1, (frames.groups_under(_HIGH_HZ) - low) // _BANDS
        return Design(
            _describe_direction,
            outputs=[Signal(3 * _BANDS * pairs)],
            coefficients={"timing": frames.blocks.timing, "low": low, "width": width},
            lookahead=round(frames.length / 2 / grid.hop),
            cost=12 * pairs * _BANDS * width * LANES * frames.blocks.share,
        )


@kernel
def _describe_direction(
    spectra: Table, masks: Row, direction: Row, frame: int, timing: BlockTiming, low: int, width: int
) -> None:
    bins, cells = bins_of(spectra, timing), len(direction) // 3
    for index in range(blocks_due(timing, frame)[1]):
        mask = masks[block_slice(masks, timing, index)]
        for cell in range(cells):
            pair, start = cell // _BANDS, (low + cell % _BANDS * width) * LANES
            summed, weights = (splat(0.0), splat(0.0)), splat(0.0)
            for k in range(start, start + width * LANES, LANES):
                one, other = (
                    bin_at(spectra, pair, index, bins, k),
                    bin_at(spectra, (pair + 1) % len(spectra), index, bins, k),
                )
                weight = load(mask, k) * load(mask, k) * (1 / (width * LANES))
                size = sqrt(power_of(one) + FAINTEST) * sqrt(power_of(other) + FAINTEST)
                summed, weights = plus(summed, scaled(times_conjugate(one, other), weight / size)), weights + weight
            direction[cell], direction[cells + cell] = lane_sum(summed[0]), lane_sum(summed[1])
            direction[2 * cells + cell] = lane_sum(weights)
