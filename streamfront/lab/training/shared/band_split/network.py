"""The band-split network in PyTorch: the same arithmetic as its stages, on `(frames, streams, ...)` tensors."""

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import pad

from streamfront.lab.training.run import Network
from streamfront.lab.training.shared.layers import chrono_lstm, set_weights, weight_table
from streamfront.lab.training.shared.streams import State
from streamfront.models import Model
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

_RECURRENT = ("recall", "memory")


class BandSplitNetwork(Network):
    """Blocks of a sub-band LSTM and a full-band LSTM, which estimate a filter for every bin.

    The layers go by their stored names, which the stage's module explains. `places` is the band embedding.
    """

    def __init__(self, shape: BandSplitShape, start: Model | None = None) -> None:
        """With random weights, or with those of a model to fine-tune."""
        super().__init__()
        self.shape, self.ends = shape, _layers(shape.ends)
        self.blocks = nn.ModuleList(_layers(SUB_BAND_LAYERS | FULL_BAND_LAYERS) for _ in range(shape.blocks))
        self.places = nn.Parameter(0.2 * torch.randn(BANDS * ENCODED))
        with torch.no_grad():  # it starts as a plain gain that rises with a position's third feature
            head = self.ends["head"]
            head.weight[SPAN:] *= 0.1
            head.bias[SPAN:] = 0
            head.bias[shape.taps * SPAN + 2] = 1
        # A product spreads the coarse positions over their bins much faster than indexing does.
        coarse = torch.arange(BINS + 1 - FINE).clamp(max=BINS - 1 - FINE) // POOLED
        self._spread = (coarse == torch.arange(POSITIONS - FINE)[:, None]).float()
        if start:
            self._load({name: torch.tensor(array).float() for name, array in start.arrays.items()})

    def soap_rows(self, rows: int) -> int:
        """One gate's rows, in a full-band LSTM."""
        return rows // 4 if rows > 300 else rows

    def initial_state(self, streams: int) -> State:
        """Each LSTM's output and cell."""
        return [
            torch.zeros(streams, width)
            for width in self.shape.blocks * (2 * [BANDS * CHANNELS] + 2 * [FULL_BAND_UNITS])
        ]

    def forward(self, features: Tensor, state: State) -> tuple[Tensor, State]:
        """The taps for every bin, as `(taps, frames, streams, bins)`, and the next state."""
        frames, streams = features.shape[:2]
        encoded = self.ends["see"](features.unfold(2, self.shape.ends["see"][0], SPAN * FEATURES).contiguous())
        encoded = (encoded + self.places.view(BANDS, ENCODED).to(encoded.dtype)).relu_()
        channels, following = self.ends["enter"](encoded), []
        for number, block in enumerate(self.blocks):
            sub_band, sub_state = _run_lstm(
                block["recall"], channels.view(frames, -1, CHANNELS), state[4 * number :], streams
            )
            channels = channels + block["recalled"](sub_band.view_as(channels))
            gathered = block["gather"](block["tell"](channels).flatten(2)).relu()
            full_band, full_state = _run_lstm(block["memory"], gathered, state[4 * number + 2 :], streams)
            scattered = block["scatter"](gathered + full_band).view(frames, streams, BANDS, -1)
            channels = channels + block["heard"](block["hear"](torch.cat([channels, scattered], 3)).relu_())
            following += sub_state + full_state
        outputs = self.ends["head"](self.ends["leave"](torch.cat([encoded, channels], 3)).relu_())
        gain, others, weights = outputs.split([SPAN, (self.shape.taps - 1) * SPAN, FEATURES], 3)
        own_features = features[:, :, MARGIN * FEATURES : -MARGIN * FEATURES].unflatten(2, (BANDS, SPAN, FEATURES))
        gain = gain + (own_features * weights[:, :, :, None]).sum(4)
        taps = torch.cat([gain[None], others.unflatten(3, (self.shape.taps - 1, SPAN)).permute(3, 0, 1, 2, 4)]).flatten(
            3
        )
        fine, coarse = taps.split([FINE, POSITIONS - FINE], 3)
        return torch.cat([fine, coarse @ self._spread], 3).float(), following

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each layer as a table with one row per input and its bias as the last."""
        arrays = {name: weight_table(layer) for name, layer in self.ends.items()}
        for name in SUB_BAND_LAYERS | FULL_BAND_LAYERS:
            tables = torch.stack([weight_table(block[name]) for block in self.blocks])
            arrays[name] = tables.bfloat16() if name in FULL_BAND_LAYERS else tables  # as the stage holds them
        arrays["places"] = self.places.view(BANDS, ENCODED)
        return {name: array.detach().half().numpy() for name, array in arrays.items()}

    @torch.no_grad()
    def _load(self, arrays: dict[str, Tensor]) -> None:
        for name, layer in self.ends.items():
            set_weights(layer, arrays[name])
        for name in SUB_BAND_LAYERS | FULL_BAND_LAYERS:
            for block, table in zip(self.blocks, arrays[name], strict=True):
                set_weights(block[name], table)
        self.places[:] = arrays["places"].flatten()


def filtered(mixture: Tensor, taps: Tensor) -> Tensor:
    """The complex spectra that the taps make of the mixture's."""
    gain, (real, imaginary) = taps[0].sigmoid(), mixture.unbind(2)
    if len(taps) == 1:
        return torch.complex(gain * real, gain * imaginary)
    _, rotation, *weights = taps.unbind()
    real, imaginary = torch.addcmul(real, rotation, -imaginary), torch.addcmul(imaginary, rotation, real)
    padded = pad(mixture, (1, 1))
    for neighbour, (a, b) in ((padded[..., :-2], weights[:2]), (padded[..., 2:], weights[2:])):
        x, y = neighbour.unbind(2)
        real, imaginary = real.addcmul(a, x).addcmul(b, -y), imaginary.addcmul(a, y).addcmul(b, x)
    return torch.complex(gain * real, gain * imaginary)


def _layers(sizes: dict[str, tuple[int, int]]) -> nn.ModuleDict:
    return nn.ModuleDict(
        {
            n: chrono_lstm(o // 4, o // 4, 3.5, 0.6) if n in _RECURRENT else nn.Linear(i, o)
            for n, (i, o) in sizes.items()
        }
    )


def _run_lstm(lstm: nn.LSTM, inputs: Tensor, state: State, streams: int) -> tuple[Tensor, State]:
    outputs, following = lstm(inputs, tuple(part.view(1, -1, lstm.hidden_size).to(inputs.dtype) for part in state[:2]))
    return outputs, [part.view(streams, -1) for part in following]
