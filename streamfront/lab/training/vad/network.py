"""The speech network's newest edition in PyTorch: a convolution along frequency, and two LSTMs."""

from __future__ import annotations

import torch
from torch import Tensor

from streamfront.lab.training.shared.band_energy.network import LayerStack
from streamfront.lab.training.shared.layers import set_weights
from streamfront.lab.training.shared.streams import State
from streamfront.models import Model
from streamfront.stages.networks.band_features import BAND_FEATURES
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.networks.layers import read_layer
from streamfront.stages.voice.convolutional_detector import LAYERS, PER_BAND, SPAN, STRIDE


class Detector(LayerStack):
    """The voice activity detector. It takes one step for each pair of frames."""

    def __init__(self, start: Model | None = None) -> None:
        """With random weights, or with those of a model to fine-tune."""
        super().__init__(LAYERS, BANDS)
        if start:
            for name, layer in {**self.dense, **self.recurrent}.items():
                set_weights(layer, torch.from_numpy(read_layer(start, name, *LAYERS[name])))

    def forward(self, features: Tensor, state: State) -> tuple[tuple[Tensor, Tensor], State]:
        """The logits of speech and of a turn for each frame of each pair, the auxiliary head's, and the next state."""
        patches = features[..., : 2 * BAND_FEATURES].unfold(2, SPAN * PER_BAND, STRIDE * PER_BAND)
        convolved = self.dense["patterns"](patches.contiguous()).relu_().flatten(2)
        hidden = self.dense["summary"](torch.cat([convolved, features[..., 2 * BAND_FEATURES :]], dim=2)).relu_()
        following = []
        for number, lstm in enumerate(self.recurrent.values()):
            output, lstm_state = lstm(hidden, state[2 * number : 2 * number + 2])
            hidden = torch.cat([hidden, output], dim=2)
            following += lstm_state
        decoded = self.dense["decoder"](hidden).relu_()
        return (self.dense["head"](decoded).unflatten(2, (2, 2)), self.aside(decoded)), following
