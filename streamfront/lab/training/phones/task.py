"""The phone network's loss and its task."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from streamfront import models
from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.aligner import UNKNOWN
from streamfront.lab.corpus.public.alignments import Aligned, read_alignments
from streamfront.lab.corpus.public.labels import read_samples
from streamfront.lab.corpus.public.layout import recordings_of, sources_of
from streamfront.lab.corpus.recordings import read_all
from streamfront.lab.training.loop import Task, report
from streamfront.lab.training.phones import tolerances
from streamfront.lab.training.phones.batches import Batch, batches
from streamfront.lab.training.phones.network import PhoneRecogniser
from streamfront.lab.training.phones.scenes import Scenes
from streamfront.lab.training.run import Schedule
from streamfront.stages.phones.dictionary import SILENCE
from streamfront.stages.phones.network import ANALYSIS, phone_model

_SCHEDULE = Schedule(3e-3, warmup_steps=100, decay_share=0.6, final_share=0.01, soap_every=5)
_FRAME_WEIGHT = 0.4
_OUT_OF_REACH_COST = 10
_HELD_OUT_EVERY = 24


def task(data: Path, start: Path | None = None) -> Task:
    def both(rng: Generator) -> tuple[Iterator[Batch], Iterator[Batch]]:
        training, held = read_all(data)
        fixed = np.random.default_rng(0)
        return (
            batches(Scenes(aligned_speech(data, held_out=False), training, rng), rng, masked=True),
            batches(Scenes(aligned_speech(data, held_out=True), held, fixed), fixed, masked=False),
        )

    return Task(
        "phones",
        partial(PhoneRecogniser.of, phone_model(str(start), 1)) if start else PhoneRecogniser,
        both,
        loss,
        _SCHEDULE,
        held_out_batches=12,
        checkpoint_every=400,
        analysis=ANALYSIS,
    )


def talk_in(data: Path) -> list[Path]:
    if not (talk := recordings_of(data, "validation", "talk")):
        raise StreamfrontError(f"{data} has no talk to fit the phrases' tolerances on; `streamfront data` lays it out")
    return talk


def fit_tolerances(path: Path, talk: list[Path], seed: int) -> None:
    """Add them to the model at `path`."""
    report("Fitting the phrases' tolerances")
    fitted = tolerances.fit(tolerances.hear(map(read_samples, talk), path), np.random.default_rng(seed))
    model = models.read(path)
    replace(model, arrays={**model.arrays, **fitted.arrays()}).save(path)


def aligned_speech(data: Path, *, held_out: bool) -> list[Aligned]:
    """The transcribed recordings. One speaker in 24 is held out, where a source names its speakers."""
    chosen = [
        one
        for source in sources_of(data, "train", "transcribed")
        for one in read_alignments(source)
        if held_out == (one.path.parent != source and not zlib.crc32(one.path.parent.name.encode()) % _HELD_OUT_EVERY)
    ]
    if not chosen:
        raise StreamfrontError(f"{data} has too little transcribed speech; `streamfront data` lays it out")
    return chosen


def loss(network: PhoneRecogniser, batch: Batch) -> Tensor:
    """The cross-entropy of each step's phone, and CTC on the phones in order, for each step.

    CTC's paths are kept near the alignment, so that its marks tell the time too.
    """
    framewise, marks = network(batch.features)
    frame_loss = functional.cross_entropy(framewise.flatten(0, 1), batch.phones.flatten(), ignore_index=UNKNOWN)
    logs = marks.log_softmax(-1)
    logs = logs - _OUT_OF_REACH_COST * ~batch.in_reach
    only_blank = -_OUT_OF_REACH_COST * (torch.arange(logs.shape[-1]) != SILENCE).float()
    logs = torch.where((batch.phones == UNKNOWN)[..., None], only_blank, logs)
    lengths = [logs.shape[1]] * len(logs), [*map(len, batch.spoken)]
    ctc = functional.ctc_loss(logs.transpose(0, 1), torch.cat(batch.spoken), *lengths, SILENCE, "sum", True)
    surplus = logs.exp().sum()  # PyTorch adds this term's gradient, which only vanishes if each step sums to 1
    return (ctc - surplus + surplus.detach()) / batch.phones.numel() + _FRAME_WEIGHT * frame_loss
