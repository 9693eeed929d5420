"""The speech network in PyTorch."""

from __future__ import annotations

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from streamfront.voice.analysis import BANDS
from streamfront.voice.cues import CUES

UNITS = 96

State = tuple[Tensor, Tensor, Tensor]
"""The LSTM's output and cell, and the last frame's cues against the floor."""


class Network(nn.Module):
    """The same arithmetic as `streamfront.voice.network`, on `(frames, streams, values)` tensors."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Linear(CUES, UNITS)
        self.memory = nn.LSTM(UNITS, UNITS)
        self.decoder = nn.Linear(2 * UNITS, UNITS)
        self.bands = nn.Linear(UNITS, 2 * BANDS)
        self.activity = nn.Linear(UNITS, 2)
        with torch.no_grad():  # cells start with memories from 20 ms to a second (Tallec and Ollivier 2018)
            bias = self.memory.get_parameter("bias_ih_l0")
            bias[UNITS : 2 * UNITS] = torch.linspace(0, 4.5, UNITS)
            bias[:UNITS] = -0.7 * bias[UNITS : 2 * UNITS]

    @staticmethod
    def blank(streams: int) -> State:
        return torch.zeros(1, streams, UNITS), torch.zeros(1, streams, UNITS), torch.zeros(1, streams, BANDS)

    def forward(self, cues: Tensor, state: State) -> tuple[Tensor, Tensor, State]:
        """The cube root of each band's speech share, the logits of speech and of a turn, and the next state."""
        encoded = torch.relu(self.encoder(cues))
        remembered, (output, cell) = self.memory(encoded, state[:2])
        decoded = torch.relu(self.decoder(torch.cat([encoded, remembered], dim=2)))
        offset, slope = self.bands(decoded).chunk(2, dim=2)
        above_floor = torch.cat([state[2], cues[:, :, BANDS:]])
        root_share = torch.sigmoid(torch.addcmul(offset, slope, above_floor[:-1]))
        return root_share, self.activity(decoded), (output.detach(), cell.detach(), above_floor[-1:])

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer as a table with one row per input, and its bias as the last row, rounded as the stage holds it."""
        p = {name: value.detach() for name, value in self.named_parameters()}
        p["memory.weight"] = torch.hstack([p["memory.weight_ih_l0"], p["memory.weight_hh_l0"]])
        p["memory.bias"] = p["memory.bias_ih_l0"] + p["memory.bias_hh_l0"]
        return {
            name: torch.vstack([p[f"{name}.weight"].T, p[f"{name}.bias"]]).bfloat16().half().numpy()
            for name, _ in self.named_children()
        }
