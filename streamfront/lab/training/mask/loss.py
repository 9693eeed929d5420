"""The mask network's loss: signal approximation, as the mean squared error of power-law compressed mel energies.

So the mask is judged by the features that a recogniser would get, and not against an ideal mask.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from streamfront.lab.training.mask.network import MaskEstimator
from streamfront.lab.training.shared.streams import Batch
from streamfront.stages.networks.filterbank import CORNERS_HZ

_HZ = CORNERS_HZ[1:-1, None]
_MEL_POSITIONS = np.log((700 + _HZ) / 764) * 12.5  # in mel bands, 23 of them up to 4 kHz
_PREEMPHASIS = 1.49 - 1.4 * np.cos(np.pi * np.minimum(_HZ / 4000, 1))
_MEL = torch.tensor(np.maximum(1 - np.abs(_MEL_POSITIONS - np.arange(1, 31)), 0) * _PREEMPHASIS).float()


def loss(network: MaskEstimator, batch: Batch) -> Tensor:
    """The loss. Training adds the auxiliary head's binary cross-entropy against the voice-activity labels."""
    (root_mask, activity_logits), (energy, voice, labels) = batch.run(network), batch.targets
    error = _compressed_mel(root_mask**3 * energy) - _compressed_mel(voice)
    # Normalised cepstra weigh the spectrum's shape above its level, as differences between bands do.
    approximation = error.square().mean() + 2 * (error[:, :, 2:] - error[:, :, :-2]).square().mean()
    return approximation + network.training * 0.1 * binary_cross_entropy_with_logits(activity_logits, labels)


def _compressed_mel(energy: Tensor) -> Tensor:
    """Mel energies over a floor, under a tenth root."""
    return 10 * ((energy @ _MEL + 1e-5).log() / 10).exp()
