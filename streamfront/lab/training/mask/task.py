"""The mask network's examples and its task."""

from pathlib import Path

import numpy as np

from streamfront.lab.corpus.recordings import read
from streamfront.lab.training.loop import Task
from streamfront.lab.training.mask.loss import loss
from streamfront.lab.training.mask.network import MaskEstimator
from streamfront.lab.training.mask.scenes import SCENES
from streamfront.lab.training.shared.band_energy.examples import activity_labels, input_features
from streamfront.lab.training.shared.band_energy.scenes import Array, Scene
from streamfront.lab.training.shared.band_energy.task import SCHEDULE, band_energy_task, scene_batches
from streamfront.stages.enhance.mask import SHAPE
from streamfront.stages.networks.band_features import BAND_FEATURES


def task(data: Path, steps: int) -> Task:
    clips = min(round(0.25 * steps) + 8, 5000)
    return band_energy_task(
        "mask",
        MaskEstimator,
        lambda rng: scene_batches(read(data), SCENES, make_example, 80, clips, rng),
        loss,
        SCHEDULE,
        steps=steps,
    )


def make_example(scene: Scene, state: Array) -> tuple[Array, ...]:
    """Input features, and for every second frame the mixture's and the speech's energies and the activity labels.

    Energies are relative to the speech's level. The targets lag the features by the network's look-ahead.
    """
    scored = np.maximum(np.arange(0, len(scene.speech), 2) - SHAPE.ahead, 0)
    features, level = input_features(scene, state, harmonic=False)[:, :BAND_FEATURES], scene.level[scored, None]
    labels = activity_labels(scene)[scored].astype(np.float32)
    return features, scene.energy[scored] / level, scene.voice[scored] / level, labels
