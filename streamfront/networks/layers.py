"""Dense and recurrent layers, and the stack of them that the speech network and the mask network share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import models
from streamfront.errors import ConfigError
from streamfront.grid import Grid
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, WordTable
from streamfront.native.lanes import WIDE, Lanes, from_bits, load_wide, maximum, padded, splat_wide, store
from streamfront.native.maths import exp
from streamfront.networks.analysis import BANDS, CORNERS_HZ
from streamfront.networks.cues import CUES, TRACKED
from streamfront.stage import Signal

STEPS_PER_SECOND = 100
WEIGHT_RANGE = {"low": -1000, "high": 1000}

LINEAR = -1e9  # the least output of a layer that does not rectify
_BLOCK = 2 * WIDE
_HIGH_HALF = 0xFFFF0000


@dataclass(frozen=True)
class Shape:
    """A network's sizes: two dense layers, an LSTM, a dense layer over both, and the outputs."""

    cues: int
    """How many of the cues it reads."""
    patterns: int
    summary: int
    units: int
    decoded: int
    outputs: int
    ahead: int
    """How many steps its outputs lag."""

    @property
    def layers(self) -> dict[str, tuple[int, int]]:
        """Each layer's inputs and outputs. `memory` holds the LSTM's four gates."""
        return {
            "patterns": (self.cues, self.patterns),
            "summary": (self.patterns, self.summary),
            "memory": (self.summary + self.units, 4 * self.units),
            "decoder": (self.summary + self.units, self.decoded),
            "head": (self.decoded, self.outputs),
        }

    def coefficients(self, model: models.Model, grid: Grid) -> dict[str, Any]:
        tables = {name: model.array(name, i + 1, o, **WEIGHT_RANGE) for name, (i, o) in self.layers.items()}
        return {**{name: packed(table) for name, table in tables.items()}, "hop": grid.hop, "rate": grid.rate}

    @property
    def state(self) -> dict[str, int]:
        return {"tracked": TRACKED, "hidden": self.summary + self.units, "cell": self.units}

    @property
    def scratch(self) -> dict[str, int]:
        return {"energy": BANDS, "cues": CUES, "found": self.patterns, "decoded": self.decoded, "sums": 4 * self.units}

    def lookahead(self, grid: Grid) -> int:
        return round(self.ahead / (STEPS_PER_SECOND * grid.hop_s))

    def cost(self, grid: Grid) -> float:
        return STEPS_PER_SECOND * grid.hop_s * sum(i * o for i, o in self.layers.values()) / 2


def load_model(kind: str, path: str | None, bands: Signal, edition: int) -> models.Model:
    bands.expect("energy")
    if not np.array_equal(bands.frequencies(), CORNERS_HZ[1:-1][: bands.width]):
        raise ConfigError("it reads the bands of a voice_bands stage, and no others")
    return models.load(kind, path, bands, edition)


def packed(layer: NDArray[np.float64]) -> NDArray[np.uint32]:
    """A layer as one row for each block of 32 outputs, with two bfloat16 weights in a word.

    The time goes into fetching weights, and at half the size they stay in the processor's cache.
    """
    wide = np.pad(layer, ((0, 0), (0, padded(layer.shape[1], _BLOCK) - layer.shape[1]))).astype(np.float32)
    halves = ((wide.view(np.uint32) + 0x8000) >> 16).reshape(len(layer), -1, 2, WIDE)
    words = halves[:, :, 0] | halves[:, :, 1] << 16
    return np.asarray(words.transpose(1, 0, 2).reshape(words.shape[1], -1))


@inline
def steps_due(source: Row, energy: Row, frame: int, hop: int, rate: int) -> range:
    """Fill in all the bands, and number the steps. There is one every 10 ms, so a frame may have several, or none."""
    for band in range(BANDS):
        energy[band] = source[band] if band < len(source) else 0
    start = frame * hop * STEPS_PER_SECOND - 1
    return range(start // rate + 1, (start + hop * STEPS_PER_SECOND) // rate + 1)


@inline
def _weights(layer: WordTable, block: int, row: int) -> tuple[Lanes, Lanes]:
    words = load_wide(layer, (block, row * WIDE))
    return from_bits(words << 16), from_bits(words & _HIGH_HALF)


@inline
def dense(layer: WordTable, inputs: Row, outputs: Row, least: float) -> None:
    """`outputs = max(inputs @ weights + bias, least)`. Odd and even inputs add up apart, so neither waits."""
    for block in range(len(layer)):
        low, high = _weights(layer, block, len(inputs))
        odd_low = odd_high = splat_wide(0.0)
        for pair in range(len(inputs) // 2):
            even, odd = _weights(layer, block, 2 * pair), _weights(layer, block, 2 * pair + 1)
            first, second = inputs[np.uintp(2 * pair)], inputs[np.uintp(2 * pair + 1)]
            low, high = low + even[0] * first, high + even[1] * first
            odd_low, odd_high = odd_low + odd[0] * second, odd_high + odd[1] * second
        store(outputs, block * _BLOCK, maximum(low + odd_low, least))
        store(outputs, block * _BLOCK + WIDE, maximum(high + odd_high, least))


@inline
def sigmoid(x: Lanes) -> Lanes:
    return 1.0 / (1.0 + exp(0.0 - x))


@inline
def _tanh(x: Lanes) -> Lanes:
    return 2.0 * sigmoid(x + x) - 1.0


@inline
def remember(gates: Row, cell: Row, hidden: Row) -> None:
    """One LSTM step. Its output is the end of `hidden`."""
    units = len(cell)
    for i in range(0, units, WIDE):
        admit, keep = sigmoid(load_wide(gates, i)), sigmoid(load_wide(gates, units + i))
        content = keep * load_wide(cell, i) + admit * _tanh(load_wide(gates, 2 * units + i))
        store(cell, i, content)
        store(hidden, len(hidden) - units + i, sigmoid(load_wide(gates, 3 * units + i)) * _tanh(content))


@inline
def advance(
    layers: tuple[WordTable, ...], cues: Row, hidden: Row, cell: Row, found: Row, decoded: Row, sums: Row
) -> None:
    """One step through the layers, given in the order of `Shape.layers`. The outputs are left in `sums`."""
    patterns, summary, memory, decoder, head = layers
    dense(patterns, cues, found, 0.0)
    dense(summary, found, hidden, 0.0)
    dense(memory, hidden, sums, LINEAR)
    remember(sums, cell, hidden)
    dense(decoder, hidden, decoded, 0.0)
    dense(head, decoded, sums, LINEAR)
