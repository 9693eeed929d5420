"""The speech network in PyTorch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from streamfront.voice.analysis import BANDS
from streamfront.voice.cues import CUES
from streamfront.voice.network import LAYERS, TAPS, UNITS

State = tuple[Tensor, Tensor, Tensor]
"""The LSTM's output and cell, and the last frame's cues."""


class Network(nn.Module):
    """The same arithmetic as `streamfront.voice.network`, on `(frames, streams, values)` tensors."""

    def __init__(self) -> None:
        super().__init__()
        self.dense = nn.ModuleDict({name: nn.Linear(*shape) for name, shape in LAYERS.items() if name != "memory"})
        self.memory = nn.LSTM(LAYERS["summary"][1], UNITS)
        self.taps = nn.Parameter(torch.cat([torch.ones(BANDS), torch.zeros((TAPS - 1) * BANDS)]))
        with torch.no_grad():  # cells start with memories from 20 ms to a second (Tallec and Ollivier 2018)
            bias = self.memory.get_parameter("bias_ih_l0")
            bias[UNITS : 2 * UNITS] = torch.linspace(0, 4.5, UNITS)
            bias[:UNITS] = -0.7 * bias[UNITS : 2 * UNITS]

    @staticmethod
    def blank(streams: int) -> State:
        return torch.zeros(1, streams, UNITS), torch.zeros(1, streams, UNITS), torch.zeros(1, streams, CUES)

    def forward(self, cues: Tensor, state: State, every: int = 1) -> tuple[Tensor, Tensor, State]:
        """The cube root of each band's speech share, the logits of speech and of a turn, and the next state.

        The first two are given for one frame in `every`.
        """
        summary = self.dense["summary"](self.dense["patterns"](cues).relu_()).relu_()
        remembered, (output, cell) = self.memory(summary, state[:2])
        decoded = self.dense["decoder"](torch.cat([summary[::every], remembered[::every]], dim=2)).relu_()
        offset, slope = self.dense["bands"](decoded).chunk(2, dim=2)

        level, floor, change = torch.cat([state[2], cues[every - 1 : -1 : every]]).chunk(3, dim=2)
        ahead, edged = cues[::every, :, BANDS : 2 * BANDS], nn.functional.pad(floor, (1, 1))
        beside = edged[:, :, 2:] + edged[:, :, :-2]
        taps = self.taps.chunk(TAPS)
        scaled = floor * taps[0]
        for cue, tap in zip((ahead, change, beside), taps[1:4], strict=True):
            scaled = torch.addcmul(scaled, cue, tap)
        for cue, tap in zip((level, ahead, change, beside), taps[4:], strict=True):
            offset = torch.addcmul(offset, cue, tap)
        root_share = torch.addcmul(offset, slope, scaled).sigmoid_()
        return root_share, self.dense["activity"](decoded), (output.detach(), cell.detach(), cues[-1:])

    @torch.no_grad()
    def adopt(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take the weights that `arrays` gave."""
        tables = {name: torch.tensor(array, dtype=torch.float32) for name, array in arrays.items()}
        p = {"taps": tables["taps"].ravel()}
        for name in self.dense:
            p[f"dense.{name}.weight"], p[f"dense.{name}.bias"] = tables[name][:-1].T, tables[name][-1]
        p["memory.weight_ih_l0"], p["memory.weight_hh_l0"] = tables["memory"][:-1].T.tensor_split([-UNITS], dim=1)
        p["memory.bias_ih_l0"] = p["memory.bias_hh_l0"] = tables["memory"][-1] / 2
        self.load_state_dict(p)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer as a table with one row per input and its bias as the last, rounded as the stage holds it."""
        p = {name.removeprefix("dense."): value.detach() for name, value in self.named_parameters()}
        p["memory.weight"] = torch.hstack([p["memory.weight_ih_l0"], p["memory.weight_hh_l0"]])
        p["memory.bias"] = p["memory.bias_ih_l0"] + p["memory.bias_hh_l0"]
        tables = {name: torch.vstack([p[f"{name}.weight"].T, p[f"{name}.bias"]]).bfloat16() for name in LAYERS}
        return {name: table.half().numpy() for name, table in {**tables, "taps": p["taps"].view(TAPS, BANDS)}.items()}
