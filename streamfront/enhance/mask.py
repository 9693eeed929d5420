"""The mask network: how much of each band's energy is speech."""

from __future__ import annotations

from typing import Literal

from streamfront.grid import Grid
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, WordTable, kernel
from streamfront.native.lanes import WIDE, Lanes, first_lanes, load_wide, splat_wide, store
from streamfront.native.maths import copy
from streamfront.networks.analysis import BANDS
from streamfront.networks.cues import BAND_CUES, describe
from streamfront.networks.layers import WEIGHT_RANGE, Shape, advance, load_model, sigmoid, steps_due
from streamfront.stage import Design, ModelPath, ModelStage, Reads, Signal, Writes

SHAPE = Shape(BAND_CUES, patterns=192, summary=96, units=144, decoded=192, outputs=2 * BANDS, ahead=2)
"""It reads ratios alone, so the level does not matter. The outputs are an offset and a slope for each band."""
TAPS = 10


class MaskNetwork(ModelStage):
    """The share of each band's energy that is speech, with its reverberation. Babble counts as background."""

    type: Literal["mask_network"] = "mask_network"
    source: Reads = "voice.bands"
    target: Writes = "voice.mask"
    model: ModelPath = None
    """A file from `streamfront train mask`, in place of the shipped one."""

    def design(self, grid: Grid, bands: Signal) -> Design:
        model = load_model("mask", self.model, bands, self.edition)
        return Design(
            _mask_network,
            outputs=[Signal(bands.size, "probability", bands.centres_hz, analysis=bands.analysis)],
            coefficients={**SHAPE.coefficients(model, grid), "taps": model.array("taps", TAPS, BANDS, **WEIGHT_RANGE)},
            state={**SHAPE.state, "past": (SHAPE.ahead + 1, BAND_CUES), "shares": BANDS},
            scratch=SHAPE.scratch,
            lookahead=SHAPE.lookahead(grid),
            cost=SHAPE.cost(grid),
        )


@inline
def _shape(sums: Row, cues: Row, later: Row, taps: Table, shares: Row) -> None:
    """The network sets an offset and a slope for each band, and the band's own cues add the detail."""
    for i in range(0, BANDS, WIDE):
        level, floor, change = load_wide(cues, i), load_wide(cues, BANDS + i), load_wide(cues, 2 * BANDS + i)
        below, above = load_wide(cues, BANDS + i - 1), load_wide(cues, BANDS + i + 1)
        beside = (below - first_lanes(below, 1 - i, 0.0)) + first_lanes(above, BANDS - 1 - i, 0.0)
        near = (floor, level, change, beside, load_wide(later, BANDS + i))
        offset = load_wide(sums, i) + _tapped(near, taps, len(near), i)
        root = sigmoid(offset + load_wide(sums, BANDS + i) * _tapped(near, taps, 0, i))
        store(shares, i, root * root * root)


@inline
def _tapped(cues: tuple[Lanes, ...], taps: Table, first: int, band: int) -> Lanes:
    summed = splat_wide(0.0)
    for i in range(len(cues)):
        summed += cues[i] * load_wide(taps, (first + i, band))
    return summed


@kernel
def _mask_network(
    source: Row,
    mask: Row,
    frame: int,
    patterns: WordTable,
    summary: WordTable,
    memory: WordTable,
    decoder: WordTable,
    head: WordTable,
    hop: int,
    rate: int,
    taps: Table,
    tracked: Row,
    hidden: Row,
    cell: Row,
    past: Table,
    shares: Row,
    energy: Row,
    cues: Row,
    found: Row,
    decoded: Row,
    sums: Row,
) -> None:
    for _ in steps_due(source, energy, frame, hop, rate):
        describe(energy, tracked, cues, False)
        for row in range(1, len(past)):
            copy(past[row], past[row - 1])
        copy(cues[:BAND_CUES], past[-1])
        advance((patterns, summary, memory, decoder, head), past[-1], hidden, cell, found, decoded, sums)
        _shape(sums, past[0], past[1], taps, shares)
    copy(shares[: len(mask)], mask)
