"""The mask network in PyTorch."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from streamfront.lab.training.networks.lessons import SCORED_EVERY, Lesson, activity_of, cues_of
from streamfront.lab.training.networks.network import Network, State
from streamfront.lab.training.networks.scenes import Array, Scene
from streamfront.stages.enhance import mask
from streamfront.stages.networks.band_features import BAND_FEATURES
from streamfront.stages.networks.filterbank import BANDS, CORNERS_HZ


class Masker(Network):
    """The mask network. It is judged by the features that a recogniser would get; its side task is detection."""

    def __init__(self) -> None:
        super().__init__(mask.SHAPE.layers, 2)
        self.taps = nn.Parameter(torch.cat([torch.ones(BANDS), torch.zeros((mask.TAPS - 1) * BANDS)]))
        centres = CORNERS_HZ[1:-1]
        place = np.log((700 + centres) / 764) * 12.5  # in mel bands, 23 of them up to 4 kHz
        emphasis = 1.49 - 1.4 * np.cos(np.pi * np.minimum(centres / 4000, 1))
        triangles = np.maximum(1 - np.abs(place[:, None] - np.arange(1, 31)), 0)
        self.mel = torch.tensor(triangles * emphasis[:, None], dtype=torch.float32)

    def blank(self, streams: int) -> State:
        """With the cues of the last frames."""
        return [*super().blank(streams), torch.zeros(mask.SHAPE.ahead, streams, BAND_FEATURES)]

    def taught(self, scene: Scene, tracked: Array) -> Lesson[Array]:
        scored = np.maximum(np.arange(0, len(scene.speech), SCORED_EVERY) - mask.SHAPE.ahead, 0)
        cues, level = cues_of(scene, tracked, with_ripple=False)[:, :BAND_FEATURES], scene.level[scored, None]
        activity = activity_of(scene)[scored].astype(np.float32)
        return Lesson(cues, scene.energy[scored] / level, scene.voice[scored] / level, activity)

    def root_share(self, cues: Tensor, state: State) -> tuple[Tensor, Tensor, State]:
        """The cube root of the mask, what the heads read, and the next state."""
        summary = self.dense["summary"](self.dense["patterns"](cues).relu_()).relu_()
        remembered, memory = self.recurrent["memory"](summary, state[:2])
        decoded = self.dense["decoder"](torch.cat([summary[::SCORED_EVERY], remembered[::SCORED_EVERY]], dim=2)).relu_()
        offset, slope = self.dense["head"](decoded).chunk(2, dim=2)
        late = torch.cat([state[2], cues])[: len(cues) + 1]
        level, floor, change = late[:-1:SCORED_EVERY].chunk(3, dim=2)
        edged = nn.functional.pad(floor, (1, 1))
        near = floor, level, change, edged[:, :, 2:] + edged[:, :, :-2], late[1::SCORED_EVERY, :, BANDS : 2 * BANDS]
        scaled = torch.zeros(())
        for cue, by_slope, alone in zip(near, *self.taps.view(2, len(near), BANDS), strict=True):
            scaled, offset = torch.addcmul(scaled, cue, by_slope), torch.addcmul(offset, cue, alone)
        return torch.addcmul(offset, slope, scaled).sigmoid_(), decoded, [*memory, cues[-mask.SHAPE.ahead :]]

    def loss(self, lesson: Lesson[Tensor], state: State) -> tuple[Tensor, Tensor, State]:
        root_share, decoded, state = self.root_share(lesson.cues, state)
        error = self._features(root_share**3 * lesson.energy) - self._features(lesson.voice)
        # Normalised cepstra weigh the spectrum's shape above its level, as differences between bands do.
        features = error.square().mean() + 2 * (error[:, :, 2:] - error[:, :, :-2]).square().mean()
        activity = binary_cross_entropy_with_logits(self.aside(decoded), lesson.activity)
        return features + 0.1 * activity, features, state

    def _features(self, energy: Tensor) -> Tensor:
        """Mel energies over a floor, under a tenth root."""
        return 10 * ((energy @ self.mel + 1e-5).log() / 10).exp()

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {**super().arrays(), "taps": self.taps.detach().view(mask.TAPS, BANDS).half().numpy()}
