"""The main talker's hit rate and the second talker's false alarm rate, for each detector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from streamfront.lab.evaluation.detectors import Detector
from streamfront.lab.evaluation.foreground.test_sets import UNDER_DB, Dialogue
from streamfront.lab.evaluation.tables import Table


def shares(detect: Detector, dialogues: Sequence[Dialogue]) -> tuple[float, float]:
    """The percentage of the main talker's speech that is kept, and of the other's that passes."""
    said = np.concatenate([detect(dialogue.samples).said(len(dialogue.main)) for dialogue in dialogues])
    main, other = np.hstack([(dialogue.main, dialogue.other) for dialogue in dialogues])
    return 100 * float(said[main].mean()), 100 * float(said[other].mean())


def compare(detectors: Mapping[str, Detector], dialogues: Sequence[Dialogue]) -> Table:
    """A row of `shares` for each detector."""
    rows = [[name, *shares(detect, dialogues)] for name, detect in detectors.items()]
    return Table(f"Speech passed (%), with a second talker {UNDER_DB} dB down", ["Detector", "Main", "Second"], rows)
