"""The detector's loss: weighted binary cross-entropy, penalties on false speech and jitter, and an auxiliary mask loss.

Each frame pays for its own mistakes. A penalty on the least score of a stretch can be evaded by dipping once in it.
"""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from streamfront.lab.training.shared.streams import Batch
from streamfront.lab.training.vad.network import Detector

_SPEECH_WEIGHT, _FALSE_SPEECH_WEIGHT, _JITTER_WEIGHT, _AUXILIARY_WEIGHT = 1.3, 3, 2, 4


def loss(network: Detector, batch: Batch) -> Tensor:
    """The loss. Training adds the auxiliary head's mean squared error against the ideal ratio mask's cube root."""
    (logits, mask_logits), (energy, voice, labels) = batch.run(network), batch.targets
    logits, labels = (paired.transpose(1, 2).flatten(0, 1) for paired in (logits, labels))
    positives = torch.tensor([_SPEECH_WEIGHT, 1])
    cross_entropy = binary_cross_entropy_with_logits(logits, labels[..., :2], pos_weight=positives)
    false_speech = (softplus(2 * logits[..., 0]) * labels[..., 2]).mean()  # steep, so that it spares low scores' ranks
    root_mask = (voice / (energy + 1e-20)).clamp_(1e-12, 1).log_().div_(3).exp_()
    auxiliary = (mask_logits.sigmoid() - root_mask).square().mean()
    penalties = _FALSE_SPEECH_WEIGHT * false_speech + _JITTER_WEIGHT * jitter(logits.sigmoid())
    return cross_entropy + penalties + network.training * _AUXILIARY_WEIGHT * auxiliary


def jitter(scores: Tensor) -> Tensor:
    """The mean movement that is taken back within 80 ms. A score that rises or falls steadily has none."""
    steps = scores.diff(dim=0).abs().cumsum(dim=0)
    return (steps[8:] - steps[:-8] - (scores[9:] - scores[1:-8]).abs()).mean() / 8
