"""The detector's examples and its task."""

from pathlib import Path

import numpy as np

from streamfront.lab.corpus.recordings import read_all
from streamfront.lab.training.loop import Task
from streamfront.lab.training.shared.band_energy.examples import activity_labels, input_features, lately
from streamfront.lab.training.shared.band_energy.scenes import Array, Scene
from streamfront.lab.training.shared.band_energy.task import SCHEDULE, band_energy_task, scene_batches
from streamfront.lab.training.vad.loss import loss
from streamfront.lab.training.vad.network import Detector
from streamfront.lab.training.vad.scenes import SCENES
from streamfront.stages.networks.band_features import BAND_FEATURES
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.voice.second_edition import PER_BAND

_SILENCE_FRAMES, _ONSET_FRAMES = 30, 4


def task(data: Path, steps: int) -> Task:
    clips = min(round(0.6 * steps) + 8, 14_000)
    return band_energy_task(
        "vad",
        Detector,
        lambda rng: scene_batches(read_all(data), SCENES, make_example, 192, clips, rng),
        loss,
        SCHEDULE._replace(soap_every=3),
        steps=steps,
    )


def make_example(scene: Scene, state: Array) -> tuple[Array, ...]:
    """For each pair of frames: input features, the mixture's and the speech's energies, and labels.

    Energies are relative to the speech's level. The labels are speech, a turn, 300 ms without speech, and an onset.
    """
    speech, turn = activity_labels(scene).T
    silence = ~lately(speech, _SILENCE_FRAMES)
    onset = speech & lately(silence, _ONSET_FRAMES + 1)
    labels = np.stack([speech, turn, silence, onset], axis=1).reshape(-1, 2, 4).astype(np.float32)
    features, level = input_features(scene, state, harmonic=True), scene.level[::2, None]
    by_band = features[:, :BAND_FEATURES].reshape(-1, PER_BAND, BANDS).swapaxes(1, 2).reshape(len(level), -1)
    paired = np.hstack([by_band, features[:, BAND_FEATURES:].reshape(len(level), -1)])
    return paired, scene.energy[::2] / level, scene.voice[::2] / level, labels
