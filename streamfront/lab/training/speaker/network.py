"""The speaker network and its input features in PyTorch, for `(excerpts, time, values)` tensors."""

from __future__ import annotations

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from streamfront.core.stage import QUIETEST
from streamfront.lab.training.run import Network
from streamfront.lab.training.shared.layers import weight_table
from streamfront.stages.voice import speaker_network as stage


def input_features(energy: Tensor) -> Tensor:
    """The features of each pair of frames of band energies, as the stage computes them from a stream's start."""
    pairs = energy.unflatten(1, (-1, 2))
    power = pairs[..., slice(*stage.LEVEL_BANDS)].sum((2, 3)) + QUIETEST
    spectra = (pairs.flatten(2) / power[..., None]).clamp_(max=1e3).add_(stage.SPECTRUM_FLOOR).log_()
    level = (power / QUIETEST).log()
    fallen = stage.PEAK_FALL * torch.arange(level.shape[1])
    peak = (level + fallen).cummax(1).values - fallen
    change = level.diff(prepend=torch.zeros(len(level), 1)).clamp(-3, 3)
    return torch.cat([spectra * 0.3 + 2.1, change[..., None], (level - peak).clamp(min=-10)[..., None] * 0.5 + 1], 2)


class SpeakerEncoder(Network):
    """A causal TDNN with residual layers."""

    def __init__(self) -> None:
        super().__init__()
        self.projection = nn.Linear(stage.FEATURES, stage.UNITS)
        self.residual = nn.ModuleList(nn.Linear(2 * stage.UNITS, stage.UNITS) for _ in stage.DILATIONS)
        self.expansion = nn.Linear(stage.UNITS, stage.EXPANDED)
        self.head = nn.Linear(stage.EXPANDED, stage.OUTPUTS)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each pair of frames: the weighted embedding, its weight, and the nearness in dB."""
        hidden = _convolve(self.projection, features.transpose(1, 2)[:, :, None]).relu_()
        for layer, dilation in zip(self.residual, stage.DILATIONS, strict=True):
            hidden = hidden + _convolve(layer, hidden, dilation).relu_()
        outputs = _convolve(self.head, _convolve(self.expansion, hidden).relu_())[:, :, 0].transpose(1, 2)
        direction, logit, nearness = outputs.split([stage.EMBEDDING, 1, 1], 2)
        weight = logit.sigmoid()
        embedding = direction * (weight * (direction.square().sum(2, keepdim=True) + 1e-6).rsqrt())
        return embedding, weight[..., 0], nearness[..., 0] * stage.NEARNESS_UNIT_DB

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer's table, rounded as the stage holds it."""
        tables = {name: weight_table(getattr(self, name)) for name in ("projection", "expansion", "head")}
        tables["residual"] = torch.stack([weight_table(layer) for layer in self.residual])
        return {name: table.bfloat16().half().numpy() for name, table in tables.items()}


def _convolve(layer: nn.Linear, inputs: Tensor, dilation: int = 0) -> Tensor:
    """A layer over `(excerpts, values, 1, time)`. With a dilation, its second half of inputs are that much older.

    On a CPU, a channels-last convolution is faster than the same product by `nn.Linear`.
    """
    kernel = layer.weight.unflatten(1, (-1, inputs.shape[1])).flip(1).transpose(1, 2)[:, :, None]
    if dilation:
        inputs = functional.pad(inputs, (dilation, 0))
    return functional.conv2d(
        inputs.contiguous(memory_format=torch.channels_last), kernel, layer.bias, dilation=(1, dilation or 1)
    )
