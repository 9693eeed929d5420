"""A smaller phone network, trained briefly on any features, in order to compare them."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.corpus.public.alignments import Aligned
from streamfront.lab.training.phones.batches import Batch, labelled
from streamfront.lab.training.phones.network import PhoneRecogniser
from streamfront.lab.training.phones.task import loss
from streamfront.lab.training.run import Run, Schedule
from streamfront.native.kernel import Table
from streamfront.stages.phones.dictionary import PHONES, SILENCE
from streamfront.stages.phones.network import AHEAD, STACKED

_HIDDEN, _BLOCKS = 128, AHEAD
_SCHEDULE = Schedule(6e-3, warmup_steps=30, decay_share=0.6, final_share=0.01, soap_every=5)
_EXCERPTS, _FRAMES = 16, 100 * STACKED


class Probe:
    """Learns from each recording's features, in frames of 10 ms, and then recognises the phones of others.

    Each feature is scaled by its mean and deviation over the training set. Nothing else is done to them, so a seed
    gives every kind of features the same excerpts in the same order.
    """

    def __init__(
        self, features: Sequence[Table], speech: Sequence[Aligned], steps: int, seed: int, progress: Progress
    ) -> None:
        frames = np.concatenate(features)
        if len(frames) <= _FRAMES:
            raise StreamfrontError(f"the network needs over {_FRAMES / 100:g} s of transcribed speech to learn from")
        self._mean, self._deviation = frames.mean(axis=0, dtype=float), frames.std(axis=0, dtype=float) + 1e-6
        phones, serial = _by_frame(speech)
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self._network = PhoneRecogniser(STACKED * frames.shape[1], _HIDDEN, _BLOCKS)
        run, rng = Run(self._network, _SCHEDULE), np.random.default_rng(seed)
        for _ in tracked(progress, "training", range(steps)):
            spans = [slice(start, start + _FRAMES) for start in rng.integers(len(frames) - _FRAMES, size=_EXCERPTS)]
            batch = Batch.of([labelled(self._scaled(frames[span]), phones[span], serial[span]) for span in spans])
            run.learn(loss(self._network, batch), steps)

    @torch.no_grad()
    def __call__(self, features: Table) -> list[str]:
        """The phones on CTC's best path, with no language model."""
        padded = np.pad(self._scaled(features), [(0, STACKED * AHEAD + -len(features) % STACKED), (0, 0)], "edge")
        _, marks = self._network(torch.from_numpy(padded).view(1, len(padded) // STACKED, -1))
        return [PHONES[phone] for phone in marks[0].argmax(-1).unique_consecutive().tolist() if phone != SILENCE]

    def _scaled(self, features: Table) -> Table:
        return np.asarray((features - self._mean) / self._deviation, np.float32)


def _by_frame(speech: Sequence[Aligned]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For the recordings end to end, each frame's phone, and a number that changes with each new phone."""
    lengths = np.concatenate([np.diff(one.phones[1:, 1], prepend=0, append=one.frames) for one in speech])
    serial = np.arange(len(lengths)).repeat(lengths)
    return np.concatenate([one.phones[:, 0] for one in speech])[serial], serial
