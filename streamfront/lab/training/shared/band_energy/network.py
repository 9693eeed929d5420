"""The layers of the detector and the mask network in PyTorch, for `(frames, streams, values)` tensors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch
from numpy.typing import NDArray
from torch import nn

from streamfront.lab.training.run import Network
from streamfront.lab.training.shared.layers import chrono_lstm, weight_table
from streamfront.lab.training.shared.streams import State


class LayerStack(Network):
    """Layers, given by their inputs and outputs. Those whose names end in `memory` are LSTMs.

    `aside` is the stored name of the auxiliary head, which learns a second task and is not shipped.
    """

    def __init__(self, layers: Mapping[str, tuple[int, int]], auxiliary_outputs: int) -> None:
        super().__init__()
        recurrent = {name: (i - o // 4, o // 4) for name, (i, o) in layers.items() if name.endswith("memory")}
        self.dense = nn.ModuleDict({name: nn.Linear(*size) for name, size in layers.items() if name not in recurrent})
        self.recurrent = nn.ModuleDict({name: chrono_lstm(*size, 4.5, 0.7) for name, size in recurrent.items()})
        self.aside = nn.Linear(layers["head"][0], auxiliary_outputs)
        self.units = [units for _, units in recurrent.values()]

    def initial_state(self, streams: int) -> State:
        """Each LSTM's output and cell."""
        return [torch.zeros(1, streams, units) for units in self.units for _ in range(2)]

    def soap_rows(self, rows: int) -> int:
        """One gate's rows, in an LSTM."""
        return next((units for units in self.units if rows % units == 0), rows)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer's table, rounded as the stage holds it."""
        layers = {**self.dense, **self.recurrent}
        return {name: weight_table(layer).bfloat16().half().numpy() for name, layer in layers.items()}
