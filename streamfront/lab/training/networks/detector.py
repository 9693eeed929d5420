"""The speech network's newest edition in PyTorch."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from streamfront.lab.training.networks.lessons import Lesson, activity_of, cues_of
from streamfront.lab.training.networks.network import Network, State
from streamfront.lab.training.networks.scenes import Array, Scene
from streamfront.stages.networks.band_features import BAND_FEATURES
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.voice.second_edition import LAYERS, PER_BAND, SPAN, STRIDE

_LULL_FRAMES, _ONSET_FRAMES = 30, 4
_ONSET_WEIGHT, _FALSE_START_WEIGHT, _ASIDE_WEIGHT = 3, 3, 6


class Detector(Network):
    """It learns to guess at once and to think again: what it takes back within 60 ms starts no utterance.

    So the first frames of speech count for more, and so does a mistake that lasts. The side task is the cube root of
    each band's speech share.
    """

    def __init__(self) -> None:
        super().__init__(LAYERS, BANDS)

    def taught(self, scene: Scene, tracked: Array) -> Lesson[Array]:
        speech, turn = activity_of(scene).T
        lull = np.convolve(speech, np.ones(_LULL_FRAMES))[: len(speech)] == 0
        onset = speech & (np.convolve(lull, np.ones(_ONSET_FRAMES + 1))[: len(speech)] > 0)
        activity = np.stack([speech, turn, lull, onset], axis=1).reshape(-1, 2, 4).astype(np.float32)
        cues, level = cues_of(scene, tracked, with_ripple=True), scene.level[::2, None]
        by_band = cues[:, :BAND_FEATURES].reshape(-1, PER_BAND, BANDS).swapaxes(1, 2).reshape(len(level), -1)
        paired = np.hstack([by_band, cues[:, BAND_FEATURES:].reshape(len(level), -1)])
        return Lesson(paired, scene.energy[::2] / level, scene.voice[::2] / level, activity)

    def logits(self, cues: Tensor, state: State) -> tuple[Tensor, Tensor, State]:
        """Those of speech and of a turn for each frame of each pair, what the heads read, and the next state."""
        places = cues[..., : 2 * BAND_FEATURES].unfold(2, SPAN * PER_BAND, STRIDE * PER_BAND)
        found = self.dense["patterns"](places.contiguous()).relu_().flatten(2)
        hidden, following = self.dense["summary"](torch.cat([found, cues[..., 2 * BAND_FEATURES :]], dim=2)).relu_(), []
        for number, lstm in enumerate(self.recurrent.values()):
            remembered, memory = lstm(hidden, state[2 * number : 2 * number + 2])
            hidden = torch.cat([hidden, remembered], dim=2)
            following += memory
        decoded = self.dense["decoder"](hidden).relu_()
        return self.dense["head"](decoded).unflatten(2, (2, 2)), decoded, following

    def loss(self, lesson: Lesson[Tensor], state: State) -> tuple[Tensor, Tensor, State]:
        logits, decoded, state = self.logits(lesson.cues, state)
        lull, onset = lesson.activity[..., 2], lesson.activity[..., 3:]
        weights = 1 + onset * torch.tensor([_ONSET_WEIGHT - 1, 0])
        activity = binary_cross_entropy_with_logits(logits, lesson.activity[..., :2], weights)
        false_starts = (softplus(1.5 * _lasting(logits[..., 0])) * _lasting(lull)).mean()
        main = activity + _FALSE_START_WEIGHT * false_starts
        root_share = (lesson.voice / (lesson.energy + 1e-20)).clamp_(1e-12, 1).log_().div_(3).exp_()
        return main + _ASIDE_WEIGHT * (self.aside(decoded).sigmoid() - root_share).square().mean(), main, state


def _lasting(values: Tensor) -> Tensor:
    """The least over each three pairs of frames."""
    least = values.amin(dim=2)
    return least[:-2].minimum(least[1:-1]).minimum(least[2:])
