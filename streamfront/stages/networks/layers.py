"""Dense and LSTM layers, with weights in bfloat16.

A stored layer is a table with a row for each input, and the bias as its last.
"""

import numpy as np
from numpy.typing import NDArray

from streamfront.models import Model
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, WordTable
from streamfront.native.lanes import WIDE, Lanes, from_bits, load_wide, maximum, padded, splat_wide, store
from streamfront.native.maths import exp

WEIGHT_RANGE = {"low": -1000, "high": 1000}

LINEAR = -1e9  # the floor of a layer with no activation
_BLOCK = 2 * WIDE
_HIGH_HALF = 0xFFFF0000


def read_layer(model: Model, name: str, inputs: int, outputs: int, *copies: int) -> NDArray[np.float64]:
    """A model's layer, checked against its size. `copies` counts the layers that are stacked under that name."""
    return model.array(name, *copies, inputs + 1, outputs, **WEIGHT_RANGE)


def packed(layer: NDArray[np.float64]) -> NDArray[np.uint32]:
    """A layer as one row for each block of 32 outputs, with two bfloat16 weights in a word.

    The time goes into fetching weights, and at half the size they stay in the processor's cache.
    """
    wide = np.pad(layer, ((0, 0), (0, padded(layer.shape[1], _BLOCK) - layer.shape[1]))).astype(np.float32)
    halves = ((wide.view(np.uint32) + 0x8000) >> 16).reshape(len(layer), -1, 2, WIDE)
    words = halves[:, :, 0] | halves[:, :, 1] << 16
    return np.asarray(words.transpose(1, 0, 2).reshape(words.shape[1], -1))


@inline
def _weights(layer: WordTable, block: int, row: int) -> tuple[Lanes, Lanes]:
    words = load_wide(layer, (block, row * WIDE))
    return from_bits(words << 16), from_bits(words & _HIGH_HALF)


@inline
def dense(layer: WordTable, inputs: Row, outputs: Row, floor: float) -> None:
    """`outputs = max(inputs @ weights + bias, floor)`: a floor of 0 is a ReLU.

    Odd and even inputs are summed apart, so that no multiply-add waits for the last.
    """
    for block in range(len(layer)):
        low, high = _weights(layer, block, len(inputs))
        odd_low = odd_high = splat_wide(0.0)
        for pair in range(len(inputs) // 2):
            even, odd = _weights(layer, block, 2 * pair), _weights(layer, block, 2 * pair + 1)
            first, second = inputs[np.uintp(2 * pair)], inputs[np.uintp(2 * pair + 1)]
            low, high = low + even[0] * first, high + even[1] * first
            odd_low, odd_high = odd_low + odd[0] * second, odd_high + odd[1] * second
        store(outputs, block * _BLOCK, maximum(low + odd_low, floor))
        store(outputs, block * _BLOCK + WIDE, maximum(high + odd_high, floor))


@inline
def sigmoid(x: Lanes) -> Lanes:
    return 1.0 / (1.0 + exp(0.0 - x))


@inline
def _tanh(x: Lanes) -> Lanes:
    return 2.0 * sigmoid(x + x) - 1.0


@inline
def lstm_step(gates: Row, cell: Row, hidden: Row) -> None:
    """One LSTM step, from the pre-activations of the input, forget, cell and output gates, in PyTorch's order.

    The output is written to the end of `hidden`.
    """
    units = len(cell)
    for i in range(0, units, WIDE):
        input_gate, forget_gate = sigmoid(load_wide(gates, i)), sigmoid(load_wide(gates, units + i))
        content = forget_gate * load_wide(cell, i) + input_gate * _tanh(load_wide(gates, 2 * units + i))
        store(cell, i, content)
        store(hidden, len(hidden) - units + i, sigmoid(load_wide(gates, 3 * units + i)) * _tanh(content))
