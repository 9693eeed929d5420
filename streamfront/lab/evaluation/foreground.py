"""`foreground` on trial: a near talker takes turns with one who is quieter and farther away."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, RATE, Flags, activity
from streamfront.lab.corpus.mixing import Samples, at_level, at_snr, excerpt
from streamfront.lab.evaluation.detectors import Detector
from streamfront.lab.evaluation.tables import Table

UNDER_DB = 15
HEARD_FRAMES = 200
"""The trial begins once the main talker has spoken for this long."""

_LEVEL_DB, _NOISE_UNDER_DB = -26, 30
_TURNS = 4
_LONGEST_TURN = 8 * RATE


class Dialogue(NamedTuple):
    samples: Samples
    main: Flags
    other: Flags
    """For each 10 ms, whether that talker is speaking."""


def dialogues(
    talkers: Sequence[Sequence[Samples]], rooms: Sequence[Samples], noises: Sequence[Samples], rng: Generator
) -> list[Dialogue]:
    """Each talker's sentences twice as the main ones: once with the first word, and once with the second."""
    made = []
    for (near, far), first in itertools.product(itertools.pairwise([*talkers, talkers[0]]), (0, 1)):
        tracks, speech = _in_turn([near, far], first, rng)
        room = effects.pick(rng, rooms)
        main, other = (effects.in_measured_room(x, room, d) for x, d in zip(tracks, (0.3, 1.5), strict=True))
        noise = excerpt(effects.pick(rng, noises), len(main), rng)
        samples = at_level(main, _LEVEL_DB, RATE) + at_level(other, _LEVEL_DB - UNDER_DB, RATE)
        samples += at_snr(noise, 10 ** (_LEVEL_DB / 10), _NOISE_UNDER_DB)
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


def shares(detect: Detector, trials: Sequence[Dialogue]) -> tuple[float, float]:
    """The percentage of the main talker's speech that is kept, and of the other's that passes."""
    said = np.concatenate([detect(trial.samples).said(len(trial.main)) for trial in trials])
    main, other = np.hstack([(trial.main, trial.other) for trial in trials])
    return 100 * float(said[main].mean()), 100 * float(said[other].mean())


def compare(detectors: Mapping[str, Detector], trials: Sequence[Dialogue]) -> Table:
    rows = [[name, *shares(detect, trials)] for name, detect in detectors.items()]
    return Table(f"Speech passed (%), with a second talker {UNDER_DB} dB down", ["Detector", "Main", "Second"], rows)
