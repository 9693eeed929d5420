"""The speaker network's loss and its task."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.rooms import read_rooms
from streamfront.lab.corpus.speakers import training_speakers
from streamfront.lab.training.loop import Task, report
from streamfront.lab.training.run import Schedule
from streamfront.lab.training.shared.band_energy.task import band_energy_task
from streamfront.lab.training.speaker.network import SpeakerEncoder
from streamfront.lab.training.speaker.pairs import make_pairs
from streamfront.lab.training.speaker.scenes import Batch, batches, noise_excerpts

_SCHEDULE = Schedule(4e-3, warmup_steps=30, decay_share=0.7, final_share=0.01, soap_every=2)
_SCALE, _MARGIN = 14, 0.1
_SHORT_STEPS = 18
_USUAL_WEIGHT = 0.5


def task(data: Path, steps: int) -> Task:
    def both(rng: Generator) -> tuple[Iterator[Batch], Iterator[Batch]]:
        count = min(9 * steps, 60_000)
        folders = [data / kind / "train" for kind in ("noise", "sounds", "music")]
        paths = [path for folder in folders if folder.exists() for path in audio_files(folder)]
        recordings = [read_mono(paths[i], RATE)[: 30 * RATE] for i in rng.permutation(len(paths))[: min(steps, 400)]]
        noises = noise_excerpts(recordings, min(count, 3000), rng)
        report(f"Making {count} pairs of excerpts")
        made = []
        for held_out, size, own in (False, count, rng), (True, min(count, 256), np.random.default_rng(0)):
            if not (speakers := training_speakers(data, held_out=held_out)):
                raise StreamfrontError(f"{data} has too few speakers to hold out a tenth of them")
            rooms = read_rooms(data, held_out=held_out) if (data / "rooms").exists() else []
            made.append(batches(make_pairs(speakers, rooms, size, own), noises, own))
        return made[0], made[1]

    return replace(band_energy_task("speaker", SpeakerEncoder, both, loss, _SCHEDULE, steps=steps), held_out_batches=10)


def loss(network: SpeakerEncoder, batch: Batch) -> Tensor:
    """The contrastive loss of whole excerpts and of their last 0.36 s, and the error in nearness.

    A last term holds the mean weight steady, since a cosine does not see it and the tracker does.
    """
    embedding, weight, nearness = network(batch.features)
    whole, short = (functional.normalize(part.sum(1), dim=1) for part in (embedding, embedding[:, -_SHORT_STEPS:]))
    estimate = (weight.detach() * nearness).sum(1) / (weight.detach().sum(1) + 1e-3)
    return (
        _contrastive(whole, whole)
        + 0.5 * _contrastive(short, whole)
        + 0.15 * functional.smooth_l1_loss(estimate, batch.nearness_db, beta=3)
        + 5 * (weight.mean() - _USUAL_WEIGHT) ** 2
    )


def _contrastive(queries: Tensor, keys: Tensor) -> Tensor:
    """The NT-Xent loss with an additive margin: each excerpt picks its partner from all the others."""
    same = torch.eye(len(keys))
    partners = same.roll(len(keys) // 2, 1)
    return functional.cross_entropy(_SCALE * (queries @ keys.T - _MARGIN * partners) - 1e4 * same, partners.argmax(1))
