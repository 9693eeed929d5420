"""The banded network in PyTorch: the same arithmetic as its stages, on `(frames, streams, ...)` tensors."""

from __future__ import annotations

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import pad

from streamfront.stages.networks.band_split import (
    CHANNELS,
    ENCODED,
    FULL_BAND_LAYERS,
    FULL_BAND_UNITS,
    SPAN,
    SUB_BAND_LAYERS,
    BandSplitShape,
)
from streamfront.stages.networks.convolution import BANDS
from streamfront.stages.networks.stft_features import BINS, FEATURES, FINE, MARGIN, POOLED, POSITIONS

State = list[Tensor]
"""The outputs and cells of every LSTM, each with a row for each stream."""

_RECURRENT = ("recall", "memory")


class Network(nn.Module):
    def __init__(self, shape: BandSplitShape) -> None:
        super().__init__()
        self.shape, self.ends = shape, _layers(shape.ends)
        self.blocks = nn.ModuleList(_layers(SUB_BAND_LAYERS | FULL_BAND_LAYERS) for _ in range(shape.blocks))
        self.places = nn.Parameter(0.2 * torch.randn(BANDS * ENCODED))
        with torch.no_grad():  # it starts as a plain gain that rises with a place's third cue
            head = self.ends["head"]
            head.weight[SPAN:] *= 0.1
            head.bias[SPAN:] = 0
            head.bias[shape.taps * SPAN + 2] = 1
        # A product spreads the coarse places over their bins much faster than indexing does.
        coarse = torch.arange(BINS + 1 - FINE).clamp(max=BINS - 1 - FINE) // POOLED
        self._spread = (coarse == torch.arange(POSITIONS - FINE)[:, None]).float()

    def blank(self, streams: int) -> State:
        return [
            torch.zeros(streams, width)
            for width in self.shape.blocks * (2 * [BANDS * CHANNELS] + 2 * [FULL_BAND_UNITS])
        ]

    def forward(self, cues: Tensor, state: State) -> tuple[Tensor, State]:
        """The taps for every bin, as `(taps, frames, streams, bins)`, and the next state."""
        frames, streams = cues.shape[:2]
        seen = self.ends["see"](cues.unfold(2, self.shape.ends["see"][0], SPAN * FEATURES).contiguous())
        seen = (seen + self.places.view(BANDS, ENCODED).to(seen.dtype)).relu_()
        channels, following = self.ends["enter"](seen), []
        for number, block in enumerate(self.blocks):
            recalled, own = _run(block["recall"], channels.view(frames, -1, CHANNELS), state[4 * number :], streams)
            channels = channels + block["recalled"](recalled.view_as(channels))
            whole = block["gather"](block["tell"](channels).flatten(2)).relu()
            remembered, shared = _run(block["memory"], whole, state[4 * number + 2 :], streams)
            news = block["scatter"](whole + remembered).view(frames, streams, BANDS, -1)
            channels = channels + block["heard"](block["hear"](torch.cat([channels, news], 3)).relu_())
            following += own + shared
        outputs = self.ends["head"](self.ends["leave"](torch.cat([seen, channels], 3)).relu_())
        gain, others, weights = outputs.split([SPAN, (self.shape.taps - 1) * SPAN, FEATURES], 3)
        own_cues = cues[:, :, MARGIN * FEATURES : -MARGIN * FEATURES].unflatten(2, (BANDS, SPAN, FEATURES))
        gain = gain + (own_cues * weights[:, :, :, None]).sum(4)
        taps = torch.cat([gain[None], others.unflatten(3, (self.shape.taps - 1, SPAN)).permute(3, 0, 1, 2, 4)]).flatten(
            3
        )
        fine, coarse = taps.split([FINE, POSITIONS - FINE], 3)
        return torch.cat([fine, coarse @ self._spread], 3).float(), following

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer as a table with one row per input and its bias as the last."""
        arrays = {name: _table(layer) for name, layer in self.ends.items()}
        for name in SUB_BAND_LAYERS | FULL_BAND_LAYERS:
            tables = torch.stack([_table(block[name]) for block in self.blocks])
            arrays[name] = tables.bfloat16() if name in FULL_BAND_LAYERS else tables  # as the stage holds them
        arrays["places"] = self.places.view(BANDS, ENCODED)
        return {name: array.detach().half().numpy() for name, array in arrays.items()}


def filtered(mixture: Tensor, taps: Tensor) -> Tensor:
    """The complex spectra that the taps make of the mixture's."""
    gain, (real, imaginary) = taps[0].sigmoid(), mixture.unbind(2)
    if len(taps) == 1:
        return torch.complex(gain * real, gain * imaginary)
    _, turn, *weights = taps.unbind()
    real, imaginary = torch.addcmul(real, turn, -imaginary), torch.addcmul(imaginary, turn, real)
    edged = pad(mixture, (1, 1))
    for neighbour, (a, b) in ((edged[..., :-2], weights[:2]), (edged[..., 2:], weights[2:])):
        x, y = neighbour.unbind(2)
        real, imaginary = real.addcmul(a, x).addcmul(b, -y), imaginary.addcmul(a, y).addcmul(b, x)
    return torch.complex(gain * real, gain * imaginary)


def _layers(sizes: dict[str, tuple[int, int]]) -> nn.ModuleDict:
    return nn.ModuleDict({n: _lstm(o // 4) if n in _RECURRENT else nn.Linear(i, o) for n, (i, o) in sizes.items()})


def _lstm(units: int) -> nn.LSTM:
    """Its cells start with memories from 40 ms to most of a second (Tallec and Ollivier 2018)."""
    lstm = nn.LSTM(units, units)
    with torch.no_grad():
        lstm.bias_ih_l0[units : 2 * units] = torch.linspace(0, 3.5, units)
        lstm.bias_ih_l0[:units] = -0.6 * lstm.bias_ih_l0[units : 2 * units]
    return lstm


def _run(lstm: nn.LSTM, inputs: Tensor, state: State, streams: int) -> tuple[Tensor, State]:
    outputs, following = lstm(inputs, tuple(part.view(1, -1, lstm.hidden_size).to(inputs.dtype) for part in state[:2]))
    return outputs, [part.detach().view(streams, -1) for part in following]


def _table(layer: nn.Module) -> Tensor:
    if isinstance(layer, nn.LSTM):
        return torch.vstack([layer.weight_ih_l0.T, layer.weight_hh_l0.T, layer.bias_ih_l0 + layer.bias_hh_l0])
    return torch.vstack([layer.weight.T, layer.bias])
