"""A causal depthwise convolution and an RMS normalisation as one operation, with its gradient.

PyTorch's own take as long as all of the network's matrix products.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import WIDE, lane_sum, load_wide, splat_wide, store
from streamfront.stages.phones.network import TAPS, WIDTH


class NormalisedDepthwise(torch.autograd.Function):
    """From (batch, steps, channels) and taps by age, to the normalised sums and the input `delay` steps before."""

    @staticmethod
    def forward(ctx: Any, hidden: Tensor, taps: Tensor, delay: int) -> tuple[Tensor, Tensor]:
        mixed, delayed = torch.empty_like(hidden), torch.empty_like(hidden)
        ctx.scales, ctx.sizes = np.empty(hidden.numel() // WIDTH, np.float32), (hidden.shape[1], delay)
        _forward()(*map(_rows, (hidden, taps, mixed, delayed)), *ctx.sizes, ctx.scales)
        ctx.save_for_backward(hidden, taps, mixed)
        return mixed, delayed

    @staticmethod
    def backward(ctx: Any, by_mixed: Tensor, by_delayed: Tensor) -> tuple[Tensor, Tensor, None]:
        hidden, taps, mixed = ctx.saved_tensors
        by_hidden, by_taps, ring = torch.empty_like(hidden), torch.zeros_like(taps), torch.zeros_like(taps)
        tensors = hidden, taps, mixed, by_mixed.contiguous(), by_delayed.contiguous(), by_hidden, by_taps, ring
        _backward()(*map(_rows, tensors), *ctx.sizes, ctx.scales)
        return by_hidden, by_taps, None


def _rows(tensor: Tensor) -> Table:
    return tensor.detach().view(-1, WIDTH).numpy()


@entry_point
def _forward(hidden: Table, taps: Table, mixed: Table, delayed: Table, steps: int, delay: int, scales: Row) -> None:
    for row in range(len(hidden)):
        squares, step = splat_wide(0.0), row % steps
        for i in range(0, WIDTH, WIDE):
            summed = splat_wide(0.0)
            for ago in range(min(TAPS, step + 1)):
                summed += load_wide(hidden, (row - ago, i)) * load_wide(taps, (ago, i))
            store(mixed, (row, i), summed)
            squares += summed * summed
        scales[row] = 1 / math.sqrt(lane_sum(squares) / WIDTH + 1e-4)
        for i in range(0, WIDTH, WIDE):
            store(mixed, (row, i), load_wide(mixed, (row, i)) * scales[row])
            store(delayed, (row, i), load_wide(hidden, (row - delay, i)) if step >= delay else splat_wide(0.0))


@entry_point
def _backward(
    hidden: Table,
    taps: Table,
    mixed: Table,
    by_mixed: Table,
    by_delayed: Table,
    by_hidden: Table,
    by_taps: Table,
    ring: Table,
    steps: int,
    delay: int,
    scales: Row,
) -> None:
    """Goes back in time. `ring` holds the gradients by the sums of the steps that follow."""
    for row in range(len(hidden) - 1, -1, -1):
        products, left, slot = splat_wide(0.0), steps - row % steps, row % TAPS
        for i in range(0, WIDTH, WIDE):
            products += load_wide(mixed, (row, i)) * load_wide(by_mixed, (row, i))
        along = np.float32(lane_sum(products) / WIDTH)
        for i in range(0, WIDTH, WIDE):
            store(ring, (slot, i), (load_wide(by_mixed, (row, i)) - load_wide(mixed, (row, i)) * along) * scales[row])
            given = load_wide(hidden, (row, i))
            summed = load_wide(by_delayed, (row + delay, i)) if delay < left else splat_wide(0.0)
            for ago in range(min(TAPS, left)):
                by_sum = load_wide(ring, (slot + ago - TAPS * (slot + ago >= TAPS), i))
                summed += by_sum * load_wide(taps, (ago, i))
                store(by_taps, (ago, i), load_wide(by_taps, (ago, i)) + by_sum * given)
            store(by_hidden, (row, i), summed)
