"""The phone network: residual blocks of a depthwise convolution over time and two dense layers, run every 30 ms.

It has two heads. One labels every step with its phone. The other is trained by connectionist temporal classification
(CTC; Graves and others 2006), and marks each phone once, however long it lasts.
"""

from __future__ import annotations

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, Row, Table, WordCube, WordTable, kernel
from streamfront.native.lanes import LANES, lane_sum, load, minimum, splat, store
from streamfront.native.maths import copy, exp, log, total
from streamfront.stages.networks.band_network import STEPS_PER_SECOND, Timing, expect_voice_bands, steps_due
from streamfront.stages.networks.filterbank import BANDS, CORNERS_HZ, NARROW_BANDS, WidebandStage
from streamfront.stages.networks.layers import LINEAR, WEIGHT_RANGE, dense, packed, read_layer
from streamfront.stages.phones.dictionary import PHONES

LABELS = len(PHONES)
POWER, STEPPED = 2 * LABELS, 2 * LABELS + 1
"""The places in `logs` after both heads."""
STACKED = 3
"""How many frames of 10 ms make one step."""
STEP_S = STACKED / STEPS_PER_SECOND
WIDTH, HIDDEN, BLOCKS, TAPS = 160, 256, 8, 7
AHEAD = 5
"""The first so many blocks each look one step ahead."""
LAG_S = (AHEAD + 1) * STEP_S
"""How long after a sound the network's verdict on it comes, on average."""
ANALYSIS = {"voice_bands.corners_hz": CORNERS_HZ.tolist()}

_FLOOR, _PEAK_FALL = 1e-6, 0.018  # 60 dB under the peak, which falls by 8 dB a second
_RUMBLE_BANDS = 4


class _Weights(NamedTuple):
    projection: WordTable
    depthwise: Cube
    expansion: WordCube
    contraction: WordCube
    head: WordTable


class _State(NamedTuple):
    peak: Row
    """The log of the level's recent peak, over that of digital silence."""
    stacked: Row
    """The features of the step's frames."""
    past: Table
    """A ring of each block's last inputs."""
    latest: Row
    """The logits of both heads, held until the next step, and the sum of the step's energy."""


class PhoneNetwork(WidebandStage, ModelStage):
    """The probability of each of English's 39 phones, and of none. A microphone's gain does not change them."""

    type: Literal["phone_network"] = "phone_network"
    source: Reads = "voice.bands"
    phones: Writes = "phones"
    logs: Writes = "phones.logs"
    """For a phrase search: both heads' log probabilities, CTC's first; the step's power; and 1 if it is new."""
    aligned: bool = True
    """Hold the other outputs back by 180 ms, to line up with the phones. Otherwise the phones lag them by that."""
    model: ModelPath = None
    """A file from `streamfront train phones`, in place of the shipped one."""

    def design(self, grid: Grid, bands: Signal) -> Design:
        expect_voice_bands(bands)
        weights = _weights(self.model, self.edition) if self.model else _shipped_weights(None, self.edition)
        lookahead = grid.frames_in(1000 * LAG_S) if self.aligned else 0
        lag_s = LAG_S - lookahead * grid.hop_s
        analysis = {"phones.lag_s": lag_s, "phones.model": self.model, "phones.edition": self.edition}
        return Design(
            _phone_network,
            outputs=[Signal(LABELS, "probability", labels=PHONES), Signal(STEPPED + 1, analysis=analysis)],
            coefficients={"weights": weights, "timing": Timing(grid.hop, grid.rate)},
            state={"peak": 1, "stacked": STACKED * BANDS, "past": (BLOCKS * TAPS, WIDTH), "latest": POWER + 1},
            scratch={"energy": BANDS, "hidden": WIDTH, "mixed": WIDTH, "expanded": HIDDEN},
            lookahead=lookahead,
            cost=grid.hop_s / STEP_S * sum(layer.size for layer in weights) / 2,
        )


def phone_model(path: str | None, edition: int) -> models.Model:
    """The model at `path`, or else this edition of the shipped one."""
    return models.load("phones", path, Signal(analysis={"analysis_rate": 16_000, **ANALYSIS}), edition)


def _weights(path: str | None, edition: int) -> _Weights:
    model = phone_model(path, edition)
    return _Weights(
        packed(read_layer(model, "projection", STACKED * BANDS, WIDTH)),
        model.array("depthwise", BLOCKS, TAPS, WIDTH, **WEIGHT_RANGE).astype(np.float32),
        np.stack([*map(packed, read_layer(model, "expansion", WIDTH, HIDDEN, BLOCKS))]),
        np.stack([*map(packed, read_layer(model, "contraction", HIDDEN, WIDTH, BLOCKS))]),
        packed(read_layer(model, "head", WIDTH, 2 * LABELS)),
    )


_shipped_weights = functools.cache(_weights)  # streams with different phrases have different plans


@inline
def compute_phone_features(energy: Row, peak: Row, features: Row) -> None:
    """Advance `peak` by a frame, and write the log of each band's energy over it. Training runs this same code."""
    level = math.log(total(energy[_RUMBLE_BANDS:NARROW_BANDS]) / QUIETEST + 1)
    peak[0] = max(level, peak[0] - _PEAK_FALL)
    scale = np.float32(math.exp(-peak[0]) / QUIETEST)
    for band in range(0, BANDS, LANES):
        store(features, band, log(minimum(load(energy, band) * scale, 10.0) + _FLOOR) * 0.3 + 2.5)


@inline
def _normalise(row: Row) -> None:
    """Scale it to a root mean square of 1."""
    squares = splat(0.0)
    for i in range(0, WIDTH, LANES):
        squares += load(row, i) * load(row, i)
    scale = np.float32(1 / math.sqrt(lane_sum(squares) / WIDTH + 1e-4))
    for i in range(0, WIDTH, LANES):
        store(row, i, load(row, i) * scale)


@inline
def _convolve(taps: Table, ring: Table, step: int, mixed: Row) -> None:
    for i in range(0, WIDTH, LANES):
        summed = splat(0.0)
        for ago in range(TAPS):
            summed += load(taps, (ago, i)) * load(ring, ((step + TAPS - ago) % TAPS, i))
        store(mixed, i, summed)


@inline
def _log_softmax(logits: Row, logs: Row) -> None:
    highest, summed = logits[0], splat(0.0)
    for i in range(LABELS):
        highest = max(highest, logits[i])
    for i in range(0, LABELS, LANES):
        summed += exp(load(logits, i) - highest)
    offset = np.float32(math.log(lane_sum(summed)))
    for i in range(0, LABELS, LANES):
        store(logs, i, load(logits, i) - highest - offset)


@kernel
def _phone_network(
    source: Row,
    phones: Row,
    logs: Row,
    frame: int,
    weights: _Weights,
    timing: Timing,
    state: _State,
    energy: Row,
    hidden: Row,
    mixed: Row,
    expanded: Row,
) -> None:
    peak, stacked, past, latest = state
    logs[STEPPED] = 0
    for tick in steps_due(source, energy, frame, timing):
        compute_phone_features(energy, peak, stacked[tick % STACKED * BANDS :])
        latest[POWER] = latest[POWER] * (tick % STACKED > 0) + total(energy[_RUMBLE_BANDS:NARROW_BANDS])
        if tick % STACKED < STACKED - 1:
            continue
        step, logs[STEPPED] = tick // STACKED, 1
        dense(weights.projection, stacked, hidden, LINEAR)
        for block in range(BLOCKS):
            ring = past[block * TAPS : (block + 1) * TAPS]
            copy(hidden, ring[step % TAPS])
            _convolve(weights.depthwise[block], ring, step, mixed)
            _normalise(mixed)
            dense(weights.expansion[block], mixed, expanded, 0.0)
            dense(weights.contraction[block], expanded, mixed, LINEAR)
            residual = ring[(step + TAPS - (block < AHEAD)) % TAPS]
            for i in range(0, WIDTH, LANES):
                store(hidden, i, load(residual, i) + load(mixed, i))
        _normalise(hidden)
        dense(weights.head, hidden, expanded, LINEAR)
        copy(expanded[: 2 * LABELS], latest)
    logs[POWER] = latest[POWER]
    _log_softmax(latest[LABELS:POWER], logs)
    _log_softmax(latest[:LABELS], logs[LABELS:])
    for i in range(0, LABELS, LANES):
        store(phones, i, minimum(exp(load(logs, LABELS + i)), 1.0))
