"""Speaker embeddings from a small causal time-delay neural network (TDNN), run once for each pair of 10 ms steps.

As in an x-vector system, a voice is a weighted mean of the network's outputs over time. Here
the mean is left to the stage that reads them, which alone knows where one talker ends and the next begins.
"""

from __future__ import annotations

import hashlib
import math
from typing import Literal, NamedTuple

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, WordCube, WordTable, kernel
from streamfront.native.lanes import LANES, lane_sum, load, minimum, splat, store
from streamfront.native.maths import copy, log, total
from streamfront.stages.networks.band_network import STEPS_PER_SECOND, Timing, load_model, steps_due
from streamfront.stages.networks.filterbank import BANDS, NARROW_BANDS
from streamfront.stages.networks.layers import LINEAR, dense, packed, read_layer

EMBEDDING = 48
FEATURES = 2 * BANDS + 2
"""For a pair of steps: both spectra over their joint level, then that level over the last pair's and over its peak."""
UNITS, EXPANDED = 128, 160
DILATIONS = 1, 3, 6
"""How many pairs back each residual layer's second tap lies. Together they see 220 ms."""
OUTPUTS = EMBEDDING + 2
"""The embedding's direction, the logit of its weight, and the nearness in units of `NEARNESS_UNIT_DB`."""

NEARNESS_UNIT_DB = 10
LEVEL_BANDS = 4, NARROW_BANDS
"""The bands that make up the level: 180 Hz to 4 kHz."""
SPECTRUM_FLOOR, PEAK_FALL = 1e-6, 0.1
"""The least share of the level that a band is given; how far the log level's peak falls in a pair."""

_LONGEST_DILATION = max(DILATIONS)
_LEVEL, _PEAK = range(2)


class _Weights(NamedTuple):
    projection: WordTable
    residual: WordCube
    expansion: WordTable
    head: WordTable


class _State(NamedTuple):
    pair: Row
    """The band energies of the pair's two steps."""
    levels: Row
    """The last pair's log level, and its peak."""
    past: Table
    """A ring of each residual layer's last inputs."""
    latest: Row
    """The weighted embedding and the nearness, held until the next pair."""


class SpeakerNetwork(ModelStage):
    """A speaker embedding of the last 0.2 s, and how near the talker sounds. A microphone's gain changes neither.

    The embedding's length, from 0 to 1, is its weight. Sum it over a stretch of speech, and compare sums by cosine.
    """

    type: Literal["speaker_network"] = "speaker_network"
    source: Reads = "voice.bands"
    embedding: Writes = "voice.embedding"
    nearness: Writes = "voice.nearness"
    """An estimate of the ratio of direct to reverberant sound, in dB. Average it with the embedding's weights."""
    model: ModelPath = None
    """A file from `streamfront train speaker`, in place of the shipped one."""

    def design(self, grid: Grid, bands: Signal) -> Design:
        model = load_model("speaker", self.model, bands, self.edition)
        residual = read_layer(model, "residual", 2 * UNITS, UNITS, len(DILATIONS))
        weights = _Weights(
            packed(read_layer(model, "projection", FEATURES, UNITS)),
            np.stack([packed(layer) for layer in residual]),
            packed(read_layer(model, "expansion", UNITS, EXPANDED)),
            packed(read_layer(model, "head", EXPANDED, OUTPUTS)),
        )
        digest = hashlib.sha256(b"".join(layer.astype("<u4").tobytes() for layer in weights)).hexdigest()[:16]
        return Design(
            _speaker_network,
            outputs=[Signal(EMBEDDING, analysis={"speaker_network.weights": digest}), Signal()],
            coefficients={"weights": weights, "timing": Timing(grid.hop, grid.rate)},
            state={
                "pair": 2 * BANDS,
                "levels": 2,
                "past": (len(DILATIONS) * _LONGEST_DILATION, UNITS),
                "latest": EMBEDDING + 1,
            },
            scratch={"energy": BANDS, "taps": 2 * UNITS, "sums": EXPANDED},
            cost=STEPS_PER_SECOND * grid.hop_s * sum(layer.size for layer in weights) / 2,
        )


@inline
def _compute_features(pair: Row, levels: Row, features: Row) -> None:
    low, high = LEVEL_BANDS
    power = total(pair[low:high]) + total(pair[BANDS + low : BANDS + high]) + QUIETEST
    scale = np.float32(1 / power)
    for band in range(0, 2 * BANDS, LANES):
        store(features, band, log(minimum(load(pair, band) * scale, 1e3) + SPECTRUM_FLOOR) * 0.3 + 2.1)
    level = math.log(power / QUIETEST)
    peak = max(level, levels[_PEAK] - PEAK_FALL)
    features[2 * BANDS] = min(max(level - levels[_LEVEL], -3), 3)
    features[2 * BANDS + 1] = max(level - peak, -10) * 0.5 + 1
    levels[_LEVEL], levels[_PEAK] = level, peak


@inline
def _weigh(outputs: Row, latest: Row) -> None:
    """Give the head's direction the length of its weight."""
    squares = splat(0.0)
    for i in range(0, EMBEDDING, LANES):
        squares += load(outputs, i) * load(outputs, i)
    weight = 0.5 + 0.5 * math.tanh(outputs[EMBEDDING] / 2)
    scale = np.float32(weight / math.sqrt(lane_sum(squares) + 1e-6))
    for i in range(0, EMBEDDING, LANES):
        store(latest, i, load(outputs, i) * scale)
    latest[EMBEDDING] = outputs[EMBEDDING + 1] * NEARNESS_UNIT_DB


@kernel
def _speaker_network(
    source: Row,
    embedding: Row,
    nearness: Row,
    frame: int,
    weights: _Weights,
    timing: Timing,
    state: _State,
    energy: Row,
    taps: Row,
    sums: Row,
) -> None:
    pair, levels, past, latest = state
    hidden, delayed = taps[:UNITS], taps[UNITS:]
    for step in steps_due(source, energy, frame, timing):
        copy(energy, pair[step % 2 * BANDS :])
        if step % 2 == 0:
            continue
        _compute_features(pair, levels, sums)
        dense(weights.projection, sums[:FEATURES], hidden, 0.0)
        for layer in range(len(DILATIONS)):
            slot = past[layer * _LONGEST_DILATION + step // 2 % DILATIONS[layer]]
            copy(slot, delayed)
            copy(hidden, slot)
            dense(weights.residual[layer], taps, sums, 0.0)
            for i in range(0, UNITS, LANES):
                store(hidden, i, load(hidden, i) + load(sums, i))
        dense(weights.expansion, hidden, sums, 0.0)
        dense(weights.head, sums, taps, LINEAR)
        _weigh(taps, latest)
    copy(latest[:EMBEDDING], embedding)
    nearness[0] = latest[EMBEDDING]
