"""What both networks are in PyTorch: the arithmetic of their stages, on `(frames, streams, values)` tensors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from streamfront.lab.training.networks.lessons import Lesson
from streamfront.lab.training.networks.scenes import Array, Scene

State = Sequence[Tensor]
"""Each LSTM's output and cell, and whatever else a network carries from one batch to the next."""


class Network(nn.Module):
    """Layers, given by their inputs and outputs. Those whose names end in `memory` are LSTMs.

    `aside` is a second head for a side task, which helps learning and is not shipped.
    """

    def __init__(self, layers: Mapping[str, tuple[int, int]], aside: int) -> None:
        super().__init__()
        recurrent = {name: (i - o // 4, o // 4) for name, (i, o) in layers.items() if name.endswith("memory")}
        self.dense = nn.ModuleDict({name: nn.Linear(*size) for name, size in layers.items() if name not in recurrent})
        self.recurrent = nn.ModuleDict({name: _lstm(*size) for name, size in recurrent.items()})
        self.aside = nn.Linear(layers["head"][0], aside)
        self.units = [units for _, units in recurrent.values()]

    def blank(self, streams: int) -> State:
        return [torch.zeros(1, streams, units) for units in self.units for _ in range(2)]

    def block(self, rows: int) -> int:
        """How many of a matrix's rows SOAP takes at a time: one gate's, in an LSTM."""
        return next((units for units in self.units if rows % units == 0), rows)

    def taught(self, scene: Scene, tracked: Array) -> Lesson[Array]:
        """A whole scene as one lesson."""
        raise NotImplementedError

    def loss(self, lesson: Lesson[Tensor], state: State) -> tuple[Tensor, Tensor, State]:
        """The whole loss, the part that the main task gives, and the next state."""
        raise NotImplementedError

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer as a table with one row per input and its bias as the last, rounded as the stage holds it."""
        tables = {}
        for name, layer in [*self.dense.items(), *self.recurrent.items()]:
            parts = [part.detach() for part in layer.parameters()]
            table = torch.vstack([*(part.T for part in parts if part.ndim == 2), *_summed(parts)])
            tables[name] = table.bfloat16().half().numpy()
        return tables


def _summed(parts: list[Tensor]) -> Tensor:
    """A layer's biases as one row."""
    return torch.stack([part for part in parts if part.ndim == 1]).sum(dim=0, keepdim=True)


def _lstm(inputs: int, units: int) -> nn.LSTM:
    """Its cells start with memories from one step to a hundred (Tallec and Ollivier 2018)."""
    lstm = nn.LSTM(inputs, units)
    with torch.no_grad():
        bias = lstm.get_parameter("bias_ih_l0")
        bias[units : 2 * units] = torch.linspace(0, 4.5, units)
        bias[:units] = -0.7 * bias[units : 2 * units]
    return lstm
