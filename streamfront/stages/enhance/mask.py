"""The mask network: an estimate of the ideal ratio mask, which is the share of each band's energy that is speech."""

from typing import Literal

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import WIDE, Lanes, first_lanes, load_wide, splat_wide, store
from streamfront.native.maths import copy
from streamfront.stages.networks.band_features import BAND_FEATURES, compute_band_features
from streamfront.stages.networks.band_network import Timing, load_model, steps_due
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.networks.layers import WEIGHT_RANGE, sigmoid
from streamfront.stages.networks.lstm_network import LstmBuffers, LstmShape, LstmWeights, forward

SHAPE = LstmShape(BAND_FEATURES, encoded=192, bottleneck=96, units=144, decoded=192, outputs=2 * BANDS, ahead=2)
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
            state={**SHAPE.state, "past": (SHAPE.ahead + 1, BAND_FEATURES), "shares": BANDS},
            scratch=SHAPE.scratch,
            lookahead=SHAPE.lookahead(grid),
            cost=SHAPE.cost(grid),
        )


@inline
def _compute_mask(logits: Row, features: Row, later: Row, taps: Table, shares: Row) -> None:
    """The network sets an offset and a slope for each band, and the band's own features add the detail."""
    for i in range(0, BANDS, WIDE):
        level, floor, change = (
            load_wide(features, i),
            load_wide(features, BANDS + i),
            load_wide(features, 2 * BANDS + i),
        )
        below, above = load_wide(features, BANDS + i - 1), load_wide(features, BANDS + i + 1)
        beside = (below - first_lanes(below, 1 - i, 0.0)) + first_lanes(above, BANDS - 1 - i, 0.0)
        near = (floor, level, change, beside, load_wide(later, BANDS + i))
        offset = load_wide(logits, i) + _weighted_sum(near, taps, len(near), i)
        root = sigmoid(offset + load_wide(logits, BANDS + i) * _weighted_sum(near, taps, 0, i))
        store(shares, i, root * root * root)


@inline
def _weighted_sum(features: tuple[Lanes, ...], taps: Table, first: int, band: int) -> Lanes:
    summed = splat_wide(0.0)
    for i in range(len(features)):
        summed += features[i] * load_wide(taps, (first + i, band))
    return summed


@kernel
def _mask_network(
    source: Row,
    mask: Row,
    frame: int,
    weights: LstmWeights,
    timing: Timing,
    taps: Table,
    buffers: LstmBuffers,
    past: Table,
    shares: Row,
) -> None:
    for _ in steps_due(source, buffers.energy, frame, timing):
        compute_band_features(buffers.energy, buffers.tracked, buffers.features, False)
        for row in range(1, len(past)):
            copy(past[row], past[row - 1])
        copy(buffers.features[:BAND_FEATURES], past[-1])
        forward(weights, past[-1], buffers)
        _compute_mask(buffers.logits, past[0], past[1], taps, shares)
    copy(shares[: len(mask)], mask)
