"""The speech network's first edition: one LSTM. Stored configs and snapshots depend on its values and its arrays."""

from __future__ import annotations

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Signal
from streamfront.models import Model
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, kernel
from streamfront.native.lanes import load_wide, store
from streamfront.stages.networks.band_features import FEATURES, compute_band_features
from streamfront.stages.networks.band_network import Timing, steps_due
from streamfront.stages.networks.layers import sigmoid
from streamfront.stages.networks.lstm_network import LstmBuffers, LstmShape, LstmWeights, forward

SHAPE = LstmShape(FEATURES, encoded=160, bottleneck=64, units=96, decoded=96, outputs=2, ahead=1)
"""The outputs are the logits of speech, and of a turn going on."""


def design(model: Model, grid: Grid, pause: float) -> Design:
    return Design(
        _dense_detector,
        outputs=[Signal(kind="probability")],
        coefficients={**SHAPE.coefficients(model, grid), "pause": pause},
        state={**SHAPE.state, "verdict": SHAPE.outputs},
        scratch=SHAPE.scratch,
        lookahead=SHAPE.lookahead(grid),
        cost=SHAPE.cost(grid),
    )


@kernel
def _dense_detector(
    source: Row,
    speech: Row,
    frame: int,
    weights: LstmWeights,
    timing: Timing,
    pause: float,
    buffers: LstmBuffers,
    verdict: Row,
) -> None:
    for _ in steps_due(source, buffers.energy, frame, timing):
        compute_band_features(buffers.energy, buffers.tracked, buffers.features, False)
        forward(weights, buffers.features, buffers)
        store(verdict, 0, sigmoid(load_wide(buffers.logits, 0)))
    speech[0] = speech_probability(verdict, pause)


@inline
def speech_probability(verdict: Row, pause: float) -> float:
    """From the probabilities of speech and of a turn: the first, raised towards `pause` in a pause within a turn."""
    speaking, in_turn = verdict[0], verdict[1]
    return min(speaking + pause * max(in_turn - speaking, 0), 1)
