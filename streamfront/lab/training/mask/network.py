"""The mask network in PyTorch: dense layers and an LSTM, which steer a small filter over each band's features."""

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from streamfront.lab.training.shared.band_energy.network import LayerStack
from streamfront.lab.training.shared.streams import State
from streamfront.stages.enhance.mask import SHAPE, TAPS
from streamfront.stages.networks.band_features import BAND_FEATURES
from streamfront.stages.networks.filterbank import BANDS


class MaskEstimator(LayerStack):
    """Estimates a ratio mask. Only every second frame is decoded: the others would teach much the same."""

    def __init__(self) -> None:
        super().__init__(SHAPE.layers, 2)
        self.taps = nn.Parameter(torch.cat([torch.ones(BANDS), torch.zeros((TAPS - 1) * BANDS)]))

    def initial_state(self, streams: int) -> State:
        """The LSTM's, and the input features of the frames within the look-ahead."""
        return [*super().initial_state(streams), torch.zeros(SHAPE.ahead, streams, BAND_FEATURES)]

    def forward(self, features: Tensor, state: State) -> tuple[tuple[Tensor, Tensor], State]:
        """The cube root of the mask, the auxiliary head's logits of speech and of a turn, and the next state."""
        summary = self.dense["summary"](self.dense["patterns"](features).relu_()).relu_()
        output, lstm_state = self.recurrent["memory"](summary, state[:2])
        decoded = self.dense["decoder"](torch.cat([summary[::2], output[::2]], dim=2)).relu_()
        offset, slope = self.dense["head"](decoded).chunk(2, dim=2)
        delayed = torch.cat([state[2], features])[: len(features) + 1]
        level, floor, change = delayed[:-1:2].chunk(3, dim=2)
        padded = nn.functional.pad(floor, (1, 1))
        local = floor, level, change, padded[:, :, 2:] + padded[:, :, :-2], delayed[1::2, :, BANDS : 2 * BANDS]
        scaled = torch.zeros(())
        for feature, by_slope, alone in zip(local, *self.taps.view(2, len(local), BANDS), strict=True):
            scaled, offset = torch.addcmul(scaled, feature, by_slope), torch.addcmul(offset, feature, alone)
        root_mask = torch.addcmul(offset, slope, scaled).sigmoid_()
        return (root_mask, self.aside(decoded)), [*lstm_state, features[-SHAPE.ahead :]]

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {**super().arrays(), "taps": self.taps.detach().view(TAPS, BANDS).half().numpy()}
