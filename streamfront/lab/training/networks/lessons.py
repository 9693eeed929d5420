"""Lessons: scenes cut into stretches, with what a network sees and what it should say."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus.activity import Flags, bridged
from streamfront.lab.training.networks.scenes import Array, Scene, Stock
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import Row, Table
from streamfront.stages.networks.band_features import FEATURES, TRACKED, compute_band_features
from streamfront.stages.networks.filterbank import BANDS
from streamfront.stages.networks.harmonic_features import HARMONIC_FEATURES, PAST, compute_harmonic_features

T = TypeVar("T")

TURN_PAUSE_FRAMES = 100
"""A pause up to this long is part of a speaker's turn."""
SCORED_EVERY = 2
"""Only one frame in this many has targets: its neighbour would teach much the same, at the same cost."""

_SHORTEST_FRAMES = 640
_HEARD_SHARE, _HEARD_FRAMES = 0.35, 30


class Lesson(NamedTuple, Generic[T]):
    """A stretch of one stream, or a batch of them. The targets lag the cues, as the network looks ahead."""

    cues: T
    energy: T
    """Each band's energy, against the speech's level."""
    voice: T
    """The part of that which is speech."""
    activity: T
    """Whether there is speech and whether a turn is going on. The detector adds whether it is a lull or an onset."""


Teacher = Callable[[Scene, Array], Lesson[Array]]
"""Makes a whole scene into one lesson, and advances what the cues keep between frames."""


def untracked() -> Array:
    """What the cues keep at the start of a stream, and a row of scratch."""
    return np.zeros(TRACKED + (PAST[0] + 1) * PAST[1], np.float32)


def lessons(stock: Stock, length: int, taught: Teacher, rng: Generator) -> Iterator[tuple[bool, Lesson[Array]]]:
    """Scene after scene, for ever, each lesson with whether its stream begins there.

    Often the stream runs on into the next scene, so the state must stay sound.
    """
    tracked, fresh, stays = untracked(), True, rng.choice([0.2, 0.2, 0.2, 0.95])
    while True:
        if fresh or rng.random() < 0.15:
            level_db = rng.uniform(*stock.world.levels_db)
        count = int(rng.integers(_SHORTEST_FRAMES // length, stock.world.longest_frames // length))
        whole = taught(stock.scene(count * length, level_db, rng), tracked)
        for number, parts in enumerate(zip(*(np.split(array, count) for array in whole), strict=True)):
            yield fresh and not number, Lesson(*parts)
        if fresh := bool(rng.random() > stays):
            tracked[:] = 0


def cues_of(scene: Scene, tracked: Array, *, with_ripple: bool) -> Array:
    """The cues of every frame, from the code that runs live."""
    cues = np.empty((len(scene.speech), FEATURES + HARMONIC_FEATURES * with_ripple), np.float32)
    _describe_all()(scene.energy, tracked[:TRACKED], tracked[TRACKED:].reshape(-1, PAST[1]), cues)
    return cues


def activity_of(scene: Scene) -> Flags:
    """For every frame, whether there is speech, and whether a turn is going on."""
    speech = scene.speech & _heard(scene)
    return np.stack([speech, bridged(speech, TURN_PAUSE_FRAMES)], axis=1)


def _heard(scene: Scene) -> Flags:
    """Where speech has lately stood out in some part of the spectrum.

    Speech that noise hides does not count, or the network would learn to suspect it in every loud noise.
    """
    parts = np.repeat(np.eye(BANDS // 8, dtype=np.float32), 8, axis=0)
    excess = (scene.voice - _HEARD_SHARE * scene.energy) @ parts
    stands_out = (excess + np.roll(excess, -1, axis=0)).max(axis=1) > 0
    return np.convolve(stands_out, np.ones(_HEARD_FRAMES))[: len(stands_out)] > 0


@entry_point
def _describe_all(energy: Table, tracked: Row, ripples: Table, cues: Table) -> None:
    with_ripple = cues.shape[1] > FEATURES
    for frame in range(len(energy)):
        compute_band_features(energy[frame], tracked, cues[frame], with_ripple)
        if with_ripple:
            compute_harmonic_features(cues[frame, :BANDS], ripples, ripples[PAST[0]], cues[frame, FEATURES:])
