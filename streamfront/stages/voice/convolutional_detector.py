"""The speech network's second edition: a convolution along frequency and two LSTMs, run once for each pair of steps.

The third edition has the same shape, with other weights. It also rests in digital silence, as any model does that has
the option `rest_below`: the LSTMs stand still once both probabilities are under that. Minutes of silence would
otherwise take them where no training did.
"""

from __future__ import annotations

from typing import NamedTuple

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Signal
from streamfront.models import Model
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, WordTable, kernel
from streamfront.native.lanes import LANES, lane_sum, load, load_wide, store, transpose
from streamfront.native.maths import copy
from streamfront.stages.networks.band_features import BAND_FEATURES, FEATURES, TRACKED, compute_band_features
from streamfront.stages.networks.band_network import STEPS_PER_SECOND, Timing, steps_due
from streamfront.stages.networks.convolution import convolve
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.networks.harmonic_features import HARMONIC_FEATURES, PAST, compute_harmonic_features
from streamfront.stages.networks.layers import LINEAR, dense, lstm_step, packed, read_layer, sigmoid
from streamfront.stages.voice.dense_detector import speech_probability

POSITIONS, SPAN, STRIDE = 12, 9, 5
"""The convolution's count of positions, and its kernel's width and stride in bands."""
PER_BAND = 2 * BAND_FEATURES // BANDS
"""The convolution's input channels: a band's features in both steps of a pair."""

_KERNELS, _BOTTLENECK, _FIRST_UNITS, _SECOND_UNITS, _DECODED = 32, 64, 64, 80, 64
_OTHER_FEATURES = FEATURES - BAND_FEATURES + HARMONIC_FEATURES
_CONVOLVED = POSITIONS * _KERNELS
_FIRST_END = _BOTTLENECK + _FIRST_UNITS

LAYERS = {
    "patterns": (SPAN * PER_BAND, _KERNELS),
    "summary": (_CONVOLVED + 2 * _OTHER_FEATURES, _BOTTLENECK),
    "quick_memory": (_FIRST_END, 4 * _FIRST_UNITS),
    "slow_memory": (_FIRST_END + _SECOND_UNITS, 4 * _SECOND_UNITS),
    "decoder": (_FIRST_END + _SECOND_UNITS, _DECODED),
    "head": (_DECODED, 4),
}
"""The inputs and outputs of each of `_Weights`, by its key in a model file."""


class _Weights(NamedTuple):
    convolution: Table
    bottleneck: WordTable
    first_lstm: WordTable
    second_lstm: WordTable
    decoder: WordTable
    head: WordTable
    """For each step of a pair, it gives the logits of speech and of a turn going on."""


class _State(NamedTuple):
    tracked: Row
    """The state of the band features."""
    ripples: Table
    """The state of the harmonic features."""
    earlier: Row
    """The features of the pair's first step."""
    hidden: Row
    """The outputs of the bottleneck and of both LSTMs. Each layer reads all that lies before it."""
    cells: Row
    verdict: Row
    """The head's four outputs, as probabilities."""


def design(model: Model, grid: Grid, pause: float) -> Design:
    convolution, *others = (read_layer(model, key, *size) for key, size in LAYERS.items())
    weights, steps = _Weights(convolution.astype("f4"), *map(packed, others)), STEPS_PER_SECOND * grid.hop_s
    return Design(
        _convolutional_detector,
        outputs=[Signal(kind="probability")],
        coefficients={
            "weights": weights,
            "timing": Timing(grid.hop, grid.rate),
            "pause": pause,
            "rest_below": model.options.get("rest_below", 0.0),
        },
        state={
            "tracked": TRACKED,
            "ripples": PAST,
            "earlier": FEATURES + HARMONIC_FEATURES,
            "hidden": _FIRST_END + _SECOND_UNITS,
            "cells": _FIRST_UNITS + _SECOND_UNITS,
            "verdict": 4,
        },
        scratch={"energy": BANDS, "encoded": LAYERS["summary"][0], "sums": BANDS * PER_BAND},
        lookahead=round(1 / steps),
        cost=steps * (POSITIONS * convolution.size + sum(layer.size for layer in others)) / 4,
    )


@inline
def _encode(convolution: Table, earlier: Row, by_band: Row, encoded: Row) -> None:
    """Replace the later step's features in `encoded` by the convolution's outputs, and both steps' other features."""
    later = encoded
    for band in range(0, BANDS, LANES):
        first = load(earlier, band), load(earlier, BANDS + band), load(earlier, 2 * BANDS + band)
        second = load(later, band), load(later, BANDS + band), load(later, 2 * BANDS + band)
        columns = transpose(first + second + first[:2])
        for i in range(LANES):  # each band overwrites the two spare lanes of the one before
            store(by_band, (band + i) * PER_BAND, columns[i])
    for at, features in ((_CONVOLVED, earlier), (_CONVOLVED + _OTHER_FEATURES, later)):
        copy(features[BAND_FEATURES : BAND_FEATURES + _OTHER_FEATURES], encoded[at:])
    convolve(convolution, (by_band, STRIDE * PER_BAND), (encoded, _KERNELS), 0.0, False, POSITIONS)


@inline
def _is_digital_silence(energy: Row) -> bool:
    summed = load(energy, 0)
    for band in range(LANES, BANDS, LANES):
        summed += load(energy, band)
    return lane_sum(summed) <= QUIETEST


@kernel
def _convolutional_detector(
    source: Row,
    speech: Row,
    frame: int,
    weights: _Weights,
    timing: Timing,
    pause: float,
    rest_below: float,
    state: _State,
    energy: Row,
    encoded: Row,
    sums: Row,
) -> None:
    tracked, ripples, earlier, hidden, cells, verdict = state
    for step in steps_due(source, energy, frame, timing):
        features = encoded if step % 2 else earlier
        compute_band_features(energy, tracked, features, True)
        compute_harmonic_features(features[:BANDS], ripples, sums[: PAST[1]], features[FEATURES:])
        if step % 2 == 0:
            verdict[0], verdict[1] = verdict[2], verdict[3]
            continue
        if max(verdict[2], verdict[3]) < rest_below and _is_digital_silence(energy):
            continue
        _encode(weights.convolution, earlier, sums, encoded)
        dense(weights.bottleneck, encoded, hidden, 0.0)
        dense(weights.first_lstm, hidden[:_FIRST_END], sums, LINEAR)
        lstm_step(sums, cells[:_FIRST_UNITS], hidden[:_FIRST_END])
        dense(weights.second_lstm, hidden, sums, LINEAR)
        lstm_step(sums, cells[_FIRST_UNITS:], hidden)
        dense(weights.decoder, hidden, encoded, 0.0)
        dense(weights.head, encoded[:_DECODED], sums, LINEAR)
        store(verdict, 0, sigmoid(load_wide(sums, 0)))
    speech[0] = speech_probability(verdict, pause)
