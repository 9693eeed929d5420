"""The detector's loss: weighted binary cross-entropy, a penalty on false starts, and an auxiliary mask loss.

The network should answer at once and may then correct itself: what it takes back within 60 ms starts no utterance.
So the first frames of speech count for more, and so does a false alarm that lasts.
"""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from streamfront.lab.training.shared.streams import Batch
from streamfront.lab.training.vad.network import Detector

_ONSET_WEIGHT, _FALSE_START_WEIGHT, _AUXILIARY_WEIGHT = 3, 3, 6


def loss(network: Detector, batch: Batch) -> Tensor:
    """The loss. Training adds the auxiliary head's mean squared error against the ideal ratio mask's cube root."""
    (logits, mask_logits), (energy, voice, labels) = batch.run(network), batch.targets
    silence, onset = labels[..., 2], labels[..., 3:]
    weights = 1 + onset * torch.tensor([_ONSET_WEIGHT - 1, 0])
    cross_entropy = binary_cross_entropy_with_logits(logits, labels[..., :2], weights)
    false_starts = (softplus(1.5 * _sustained(logits[..., 0])) * _sustained(silence)).mean()
    root_mask = (voice / (energy + 1e-20)).clamp_(1e-12, 1).log_().div_(3).exp_()
    auxiliary = (mask_logits.sigmoid() - root_mask).square().mean()
    return cross_entropy + _FALSE_START_WEIGHT * false_starts + network.training * _AUXILIARY_WEIGHT * auxiliary


def _sustained(values: Tensor) -> Tensor:
    """The minimum over each three pairs of frames, which is 60 ms."""
    least = values.amin(dim=2)
    return least[:-2].minimum(least[1:-1]).minimum(least[2:])
