"""The test set for `foreground`: a near talker takes turns with one who is quieter and farther away."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, Flags, activity
from streamfront.lab.corpus.mixing import Samples, at_level
from streamfront.lab.evaluation.noises import add_noise

UNDER_DB = 15
HEARD_FRAMES = 200
"""Scoring begins once the main talker has spoken for this many frames of 10 ms."""

_LEVEL_DB, _NOISE_UNDER_DB = -26, 30
_TURNS = 4
_LONGEST_TURN = 8 * RATE


class Dialogue(NamedTuple):
    """Two talkers in one room at 16 kHz, with each one's labels."""

    samples: Samples
    main: Flags
    other: Flags
    """For each 10 ms, whether that talker is speaking."""


def dialogues(
    talkers: Sequence[Sequence[Samples]], rooms: Sequence[Samples], noises: Sequence[Samples], rng: Generator
) -> list[Dialogue]:
    """Two dialogues with each talker as the main one, who speaks first in one and second in the other."""
    made = []
    for (near, far), first in itertools.product(itertools.pairwise([*talkers, talkers[0]]), (0, 1)):
        tracks, speech = _in_turn([near, far], first, rng)
        room = effects.pick(rng, rooms)
        main, other = (effects.in_measured_room(x, room, d) for x, d in zip(tracks, (0.3, 1.5), strict=True))
        samples = at_level(main, _LEVEL_DB, RATE) + at_level(other, _LEVEL_DB - UNDER_DB, RATE)
        samples = add_noise(samples, effects.pick(rng, noises), 10 ** (_LEVEL_DB / 10), _NOISE_UNDER_DB, rng)
        made.append(Dialogue(samples, *(speech & (np.cumsum(speech[0]) > HEARD_FRAMES))))
    return made


def _in_turn(talkers: Sequence[Sequence[Samples]], first: int, rng: Generator) -> tuple[Samples, Flags]:
    """A track for each of two talkers, and its labels."""
    tracks, labels = [], []
    for turn in range(first, first + 2 * _TURNS):
        sentence = effects.pick(rng, talkers[turn % 2])[:_LONGEST_TURN]
        speech, pause, whose = activity(sentence), int(rng.integers(10, 100)), np.arange(2)[:, None] == turn % 2
        tracks.append(whose * np.pad(np.pad(sentence, (0, HOP))[: len(speech) * HOP], (0, pause * HOP)))
        labels.append(whose & np.pad(speech, (0, pause)))
    return np.hstack(tracks), np.hstack(labels)
