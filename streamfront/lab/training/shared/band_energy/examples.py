"""A scene's input features, from the code that runs live, and its voice-activity labels."""

from __future__ import annotations

import numpy as np

from streamfront.lab.corpus.activity import Flags, bridged
from streamfront.lab.training.shared.band_energy.scenes import Array, Scene
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Row, Table
from streamfront.stages.networks.band_features import FEATURES, TRACKED, compute_band_features
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.networks.harmonic_features import HARMONIC_FEATURES, PAST, compute_harmonic_features

FEATURE_STATE = TRACKED + (PAST[0] + 1) * PAST[1]
"""How many values the features keep between frames, with a row of scratch. They start at zero."""
TURN_PAUSE_FRAMES = 100
"""A pause up to this long is part of a speaker's turn."""

_AUDIBLE_SHARE, _AUDIBLE_FRAMES = 0.35, 30


def input_features(scene: Scene, state: Array, *, harmonic: bool) -> Array:
    """Each frame's band features, and its harmonic features if asked. It advances `state`."""
    features = np.empty((len(scene.speech), FEATURES + HARMONIC_FEATURES * harmonic), np.float32)
    _compute_features()(scene.energy, state[:TRACKED], state[TRACKED:].reshape(-1, PAST[1]), features)
    return features


def activity_labels(scene: Scene) -> Flags:
    """For every frame, whether there is speech, and whether a turn is going on.

    Speech counts only if it has lately stood out in some part of the spectrum. If speech that noise hides counted,
    the network would learn to suspect it in every loud noise.
    """
    parts = np.repeat(np.eye(BANDS // 8, dtype=np.float32), 8, axis=0)
    excess = (scene.voice - _AUDIBLE_SHARE * scene.energy) @ parts
    stands_out = (excess + np.roll(excess, -1, axis=0)).max(axis=1) > 0
    speech = scene.speech & lately(stands_out, _AUDIBLE_FRAMES)
    return np.stack([speech, bridged(speech, TURN_PAUSE_FRAMES)], axis=1)


def lately(flags: Flags, frames: int) -> Flags:
    """For each frame, whether any of the last `frames` flags is set, counting its own."""
    return np.convolve(flags, np.ones(frames))[: len(flags)] > 0


@entry_point
def _compute_features(energy: Table, tracked: Row, history: Table, features: Table) -> None:
    harmonic = features.shape[1] > FEATURES
    for frame in range(len(energy)):
        compute_band_features(energy[frame], tracked, features[frame], harmonic)
        if harmonic:
            compute_harmonic_features(features[frame, :BANDS], history, history[PAST[0]], features[frame, FEATURES:])
