"""The cleaner's examples and its task."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from streamfront import models
from streamfront.errors import ModelError
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.public.manifest import Part
from streamfront.lab.corpus.public.reading import with_public
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.training.clean.scenes import SceneMixer
from streamfront.lab.training.loop import Task
from streamfront.lab.training.shared.band_split.loss import loss
from streamfront.lab.training.shared.band_split.network import BandSplitNetwork
from streamfront.lab.training.shared.band_split.stft import HOP, planar
from streamfront.lab.training.shared.band_split.task import FRAMES, GROUPS, SCHEDULE, STREAMS, read_with_rooms
from streamfront.lab.training.shared.streams import Batch, Batching, Example
from streamfront.models import Model
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Cube, Row, Table
from streamfront.stages.enhance.denoise import NETWORK
from streamfront.stages.networks.band_split import SPAN
from streamfront.stages.networks.stft_features import (
    FRAME_FEATURES,
    PRODUCTS,
    TRACKED,
    FeatureTables,
    compute_stft_features,
    feature_tables,
)

_SCENE_FRAMES = 200, 480
_LEVELS_DB = -50, -20
_FINE_TUNING_RATE = 6e-4
_OVERESTIMATE_COST, _GAIN_OFFSET = 4, -0.5
"""A network leaves more of an unfamiliar noise than of those that it trained on. So it is taught to err low, and a
fine-tuned one is saved with this much added to the logit of its gain. Both were chosen on held-out noises."""
_PUBLIC_AMBIENT_EVERY, _PLACE_S = 10, 20
_TABLES = tuple(map(np.ascontiguousarray, feature_tables(HOP, 2 * HOP)))


class _Calibrated(BandSplitNetwork):
    """It learns with no offset in its gain: that of the starting model is taken off, and ours is added on saving."""

    def __init__(self, start: Model) -> None:
        super().__init__(NETWORK, start)
        with torch.no_grad():
            self.ends["head"].bias[:SPAN] -= start.options.get("gain_offset", 0)

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = super().arrays()
        arrays["head"][-1, :SPAN] += _GAIN_OFFSET
        return arrays


def task(data: Path, start: Path | None = None) -> Task:
    model = models.read(start) if start else None
    if model and model.kind != "clean":
        raise ModelError(f"cannot start from {start}: it is a model of kind {model.kind}, and no cleaner")

    def batches(rng: Generator) -> tuple[Iterator[Batch], Iterator[Batch]]:
        (training, held_out), fixed = read_with_rooms(data), np.random.default_rng(0)
        training, held_out = _broadened(training, data, "train"), _broadened(held_out, data, "validation")
        return (
            _batches(SceneMixer(training, training.rooms, rng), GROUPS, rng),
            _batches(SceneMixer(held_out, held_out.rooms or training.rooms, fixed), 1, fixed),
        )

    cost = partial(loss, overestimate_cost=_OVERESTIMATE_COST)
    if not model:
        return Task("clean", partial(BandSplitNetwork, NETWORK), batches, cost, SCHEDULE)
    schedule = SCHEDULE._replace(rate=_FINE_TUNING_RATE, warmup_steps=100)
    return Task("clean", partial(_Calibrated, model), batches, cost, schedule, options={"gain_offset": _GAIN_OFFSET})


def _broadened(corpus: Corpus, data: Path, part: Part) -> Corpus:
    """With the public recordings. Their long sounds are mostly instruments, so only a few join those of real places."""
    whole = with_public(corpus, data, part)
    few = [whole.ambient[at] for at in range(len(corpus.ambient), len(whole.ambient), _PUBLIC_AMBIENT_EVERY)]
    places = [samples for samples in corpus.ambient if len(samples) >= _PLACE_S * RATE]
    return replace(whole, ambient=[*corpus.ambient, *places, *few])


def _batches(mixer: SceneMixer, groups: int, rng: Generator) -> Iterator[Batch]:
    def examples(rng: Generator) -> Iterator[Example]:
        tracked, level_db = np.zeros(TRACKED, np.float32), rng.uniform(*_LEVELS_DB)
        while True:
            mixture, speech = map(planar, mixer.scene(int(rng.integers(*_SCENE_FRAMES)) // FRAMES * FRAMES, rng))
            yield input_features(mixture * 10 ** (level_db / 20), tracked).bfloat16(), mixture, speech
            if rng.random() < 0.1:  # the gain jumps
                level_db = rng.uniform(*_LEVELS_DB)

    return Batching(STREAMS, FRAMES, continuation=[0.2, 0.2, 0.2, 0.9]).batches(examples, groups, rng)


def input_features(spectra: Tensor, tracked: Row) -> Tensor:
    """Each frame's input features, from the code that runs live. It advances `tracked`."""
    features = np.empty((len(spectra), FRAME_FEATURES), np.float32)
    _compute_features()(spectra.numpy(), _TABLES, tracked, np.empty(PRODUCTS, np.float32), features)
    return torch.from_numpy(features)


@entry_point
def _compute_features(spectra: Cube, tables: FeatureTables, tracked: Row, products: Table, features: Table) -> None:
    for frame in range(len(spectra)):
        compute_stft_features(spectra[frame], spectra[max(frame - 1, 0)], tables, tracked, products, features[frame])
