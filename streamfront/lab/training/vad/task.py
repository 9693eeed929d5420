"""The detector's examples and its task."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from streamfront import models
from streamfront.errors import ModelError
from streamfront.lab.corpus.activity import bridged
from streamfront.lab.corpus.public.reading import with_public
from streamfront.lab.corpus.recordings import Corpus, read_all
from streamfront.lab.training.loop import Task
from streamfront.lab.training.shared.band_energy.examples import activity_labels, input_features, lately
from streamfront.lab.training.shared.band_energy.scenes import Array, Scene
from streamfront.lab.training.shared.band_energy.task import SCHEDULE, band_energy_task, scene_batches
from streamfront.lab.training.vad.loss import loss
from streamfront.lab.training.vad.network import Detector
from streamfront.lab.training.vad.scenes import SCENES
from streamfront.stages.networks.band_features import BAND_FEATURES
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.voice.convolutional_detector import LAYERS, PER_BAND

_TURN_PAUSE_FRAMES = 160
_SHORT_SILENCE_FRAMES, _LONG_SILENCE_FRAMES = 30, 200
_FINE_TUNING_RATE, _FINE_TUNING_AVERAGED = 1e-3, 0.5
_REST_BELOW = 0.15
_MOST_CLIPS = 7000
"""With their sounds, this many take 4 GB."""


def task(data: Path, steps: int, start: Path | None = None) -> Task:
    clips = min(max(round(0.8 * steps), 8), _MOST_CLIPS)
    model = models.read(start) if start else None
    if model and not (model.kind == "vad" and LAYERS.keys() <= model.arrays.keys()):
        raise ModelError(f"cannot start from {start}: it is no detector of the second edition or later")
    common = band_energy_task(
        "vad",
        partial(Detector, model),
        lambda rng: scene_batches(read_corpora(data), SCENES, make_example, 192, clips, rng),
        loss,
        SCHEDULE._replace(rate=_FINE_TUNING_RATE if start else SCHEDULE.rate, soap_every=3),
        steps=steps,
    )
    return replace(common, options={"rest_below": _REST_BELOW}, averaged_share=_FINE_TUNING_AVERAGED if start else 0)


def read_corpora(data: Path) -> tuple[Corpus, Corpus]:
    """The training and the held-out recordings, with those of `public/` if it is there."""
    training, held_out = read_all(data)
    return with_public(training, data, "train"), with_public(held_out, data, "validation")


def make_example(scene: Scene, state: Array) -> tuple[Array, ...]:
    """For each pair of frames: input features, the mixture's and the speech's energies, and labels.

    Energies are relative to the speech's level. The labels are speech, a turn, and the cost of false speech, which is
    greatest long after any speech. So the network is quick within a conversation, and wary outside one.
    """
    speech = activity_labels(scene)[:, 0]
    cost = 0.25 * ~lately(speech, _SHORT_SILENCE_FRAMES) + 0.75 * ~lately(speech, _LONG_SILENCE_FRAMES)
    labels = np.stack([speech, bridged(speech, _TURN_PAUSE_FRAMES), cost], axis=1).reshape(-1, 2, 3).astype(np.float32)
    features, level = input_features(scene, state, harmonic=True), scene.level[::2, None]
    by_band = features[:, :BAND_FEATURES].reshape(-1, PER_BAND, BANDS).swapaxes(1, 2).reshape(len(level), -1)
    paired = np.hstack([by_band, features[:, BAND_FEATURES:].reshape(len(level), -1)])
    return paired, scene.energy[::2] / level, scene.voice[::2] / level, labels
