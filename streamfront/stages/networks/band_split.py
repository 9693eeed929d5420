"""The band-split recurrent network of the cleaner and of the echo suppressor: from a frame's features to filter taps.

The spectrum is split into 24 sub-bands of eight positions. They share their weights, so what is learned at one pitch
holds at the others. Each block has two residual paths: an LSTM along time within each sub-band, and then one
full-band LSTM that sees them all.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.core.stage import Shape
from streamfront.models import Model
from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, Row, Table, WordCube
from streamfront.native.lanes import LANES, WIDE, lane_sum, load, load_wide, maximum, padded, store
from streamfront.native.maths import copy
from streamfront.stages.networks.convolution import BANDS, convolve_bands
from streamfront.stages.networks.layers import LINEAR, WEIGHT_RANGE, dense, lstm_step, packed, read_layer, sigmoid
from streamfront.stages.networks.stft_features import BINS, FEATURES, MARGIN, POSITIONS

ENCODED, CHANNELS, SQUEEZED, CONTEXT = 64, 32, 8, WIDE
"""A sub-band's width: after the encoder, between blocks, into the full-band path, and back from it."""
FULL_BAND_UNITS = 128
SPAN = POSITIONS // BANDS
"""The positions in a sub-band."""

SUB_BAND_LAYERS = {
    "recall": (2 * CHANNELS, 4 * CHANNELS),
    "recalled": (CHANNELS, CHANNELS),
    "tell": (CHANNELS, SQUEEZED),
    "hear": (CHANNELS + CONTEXT, ENCODED),
    "heard": (ENCODED, CHANNELS),
}
FULL_BAND_LAYERS = {
    "gather": (BANDS * SQUEEZED, FULL_BAND_UNITS),
    "memory": (2 * FULL_BAND_UNITS, 4 * FULL_BAND_UNITS),
    "scatter": (FULL_BAND_UNITS, BANDS * CONTEXT),
}
"""The inputs and outputs of a block's layers, by their keys in a model file. `FullBandPath` says what each does."""

_BAND = ENCODED + 2 * CHANNELS  # a sub-band's row holds its encoding, its channels, and a layer's second input
_WIDEST = 4 * CHANNELS


class Encoder(NamedTuple):
    convolution: Table
    position_embedding: Table
    projection: Table


class FullBandPath(NamedTuple):
    """Each block's full-band layers, in the order that they run."""

    squeeze: Cube
    merge: WordCube
    lstm: WordCube
    split: WordCube
    expand: Cube
    projection: Cube


class BandSplitWeights(NamedTuple):
    encoder: Encoder
    sub_band_lstm: Cube
    sub_band_projection: Cube
    full_band: FullBandPath
    decoder: Table
    head: Table


class BandSplitBuffers(NamedTuple):
    """The network's state, and then its scratch. An LSTM's state is its cell and then its output."""

    band_state: Cube
    whole_state: Table
    taps: Table
    """The output: a row for each tap, and a column for each position."""
    rows: Row
    sums: Row
    merged: Row


@dataclass(frozen=True)
class BandSplitShape:
    """A network's count of blocks, and of taps for each position. The first tap is a gain from 0 to 1."""

    blocks: int
    taps: int

    @property
    def ends(self) -> dict[str, tuple[int, int]]:
        """The inputs and outputs of the encoder's two layers and the decoder's two, by their keys in a model file."""
        return {
            "see": ((SPAN + 2 * MARGIN) * FEATURES, ENCODED),
            "enter": (ENCODED, CHANNELS),
            "leave": (ENCODED + CHANNELS, ENCODED),
            "head": (ENCODED, self.taps * SPAN + FEATURES),
        }

    @property
    def state(self) -> dict[str, Shape]:
        return {"band_state": (self.blocks, BANDS, 2 * CHANNELS), "whole_state": (self.blocks, 2 * FULL_BAND_UNITS)}

    @property
    def scratch(self) -> dict[str, Shape]:
        activations = {"rows": BANDS * _BAND, "sums": BANDS * _WIDEST, "merged": 2 * FULL_BAND_UNITS}
        return {"taps": (self.taps, BINS), **activations}

    @property
    def operations(self) -> int:
        """The multiply-adds in one step."""
        kinds = self.ends, SUB_BAND_LAYERS, FULL_BAND_LAYERS
        ends, sub_band, full_band = (sum(i * o for i, o in kind.values()) for kind in kinds)
        return BANDS * ends + self.blocks * (BANDS * sub_band + full_band)

    def weights(self, model: Model) -> BandSplitWeights:
        def layer(key: str, inputs: int, outputs: int, *blocks: int) -> NDArray[np.float64]:
            table = read_layer(model, key, inputs, outputs, *blocks)
            return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, padded(outputs) - outputs)])

        stored: dict[str, NDArray[Any]] = {"places": model.array("places", BANDS, ENCODED, **WEIGHT_RANGE)}
        stored |= {key: layer(key, *size) for key, size in self.ends.items()}
        stored |= {key: layer(key, *size, self.blocks) for key, size in SUB_BAND_LAYERS.items()}
        for key, size in FULL_BAND_LAYERS.items():
            stored[key] = np.array([*map(packed, layer(key, *size, self.blocks))])
        encoder = Encoder(stored["see"], stored["places"], stored["enter"])
        full_band = FullBandPath(*(stored[key] for key in ("tell", "gather", "memory", "scatter", "hear", "heard")))
        return BandSplitWeights(
            encoder, stored["recall"], stored["recalled"], full_band, stored["leave"], stored["head"]
        )


@inline
def forward(weights: BandSplitWeights, features: Row, buffers: BandSplitBuffers) -> None:
    """One step through the network. The result is left in `buffers.taps`."""
    band_state, whole_state, taps, rows, sums, merged = buffers
    _encode(weights.encoder, features, rows)
    for block in range(len(band_state)):
        _sub_band_step(weights.sub_band_lstm[block], weights.sub_band_projection[block], band_state[block], rows, sums)
        _full_band_step(weights.full_band, block, whole_state[block], rows, sums, merged)
    _decode(weights.decoder, weights.head, features, rows, sums, taps)


@subroutine
def _encode(encoder: Encoder, features: Row, rows: Row) -> None:
    convolve_bands(encoder.convolution, (features, SPAN * FEATURES), (rows, _BAND), LINEAR, False)
    for band in range(BANDS):
        for i in range(0, ENCODED, WIDE):
            at = band * _BAND + i
            store(rows, at, maximum(load_wide(rows, at) + load_wide(encoder.position_embedding, (band, i)), 0.0))
    convolve_bands(encoder.projection, (rows, _BAND), (rows[ENCODED:], _BAND), LINEAR, False)


@subroutine
def _sub_band_step(lstm: Table, projection: Table, state: Table, rows: Row, sums: Row) -> None:
    """An LSTM step in each sub-band, added to its channels."""
    channels, second = rows[ENCODED:], rows[ENCODED + CHANNELS :]
    for band in range(BANDS):
        copy(state[band, CHANNELS:], second[band * _BAND :])
    convolve_bands(lstm, (channels, _BAND), (sums, _WIDEST), LINEAR, False)
    for band in range(BANDS):
        lstm_step(sums[band * _WIDEST :], state[band, :CHANNELS], state[band])
        copy(state[band, CHANNELS:], second[band * _BAND :])
    convolve_bands(projection, (second, _BAND), (channels, _BAND), LINEAR, True)


@subroutine
def _full_band_step(path: FullBandPath, block: int, state: Row, rows: Row, sums: Row, merged: Row) -> None:
    """An LSTM step over all sub-bands at once. Each gets its share of the output as context, through two layers."""
    channels, units = rows[ENCODED:], FULL_BAND_UNITS
    # Sub-bands are written in order, so each one overwrites the padding of the one before.
    convolve_bands(path.squeeze[block], (channels, _BAND), (sums, SQUEEZED), LINEAR, False)
    dense(path.merge[block], sums[: BANDS * SQUEEZED], merged, 0.0)
    copy(state[units:], merged[units:])
    dense(path.lstm[block], merged, sums, LINEAR)
    lstm_step(sums, state[:units], state)
    for i in range(0, units, WIDE):
        store(merged, i, load_wide(merged, i) + load_wide(state, units + i))
    dense(path.split[block], merged[:units], sums, LINEAR)
    for band in range(BANDS):
        store(channels, band * _BAND + CHANNELS, load_wide(sums, band * CONTEXT))
    convolve_bands(path.expand[block], (channels, _BAND), (sums, _WIDEST), 0.0, False)
    convolve_bands(path.projection[block], (sums, _WIDEST), (channels, _BAND), LINEAR, True)


@subroutine
def _decode(decoder: Table, head: Table, features: Row, rows: Row, sums: Row, taps: Table) -> None:
    """Write each position's taps. The head also gives weights for each position's own features: a skip connection."""
    convolve_bands(decoder, (rows, _BAND), (sums, _WIDEST), 0.0, False)
    convolve_bands(head, (sums, _WIDEST), (rows, _BAND), LINEAR, False)
    for band in range(BANDS):
        outputs, first = rows[band * _BAND :], band * SPAN
        for i in range(SPAN):
            outputs[i] += lane_sum(load(features, (MARGIN + first + i) * FEATURES) * load(outputs, len(taps) * SPAN))
        store(taps, (0, first), sigmoid(load(outputs, 0)))
        for tap in range(1, len(taps)):
            store(taps, (tap, first), load(outputs, tap * LANES))
