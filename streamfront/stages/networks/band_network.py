"""What the networks on `voice.bands` share: their models' checks, and a step every 10 ms on any grid."""

from typing import NamedTuple

import numpy as np

from streamfront import models
from streamfront.core.stage import Signal
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row
from streamfront.stages.networks.filterbank import BANDS, CORNERS_HZ

STEPS_PER_SECOND = 100


class Timing(NamedTuple):
    """The grid's hop in samples, and its rate in Hz."""

    hop: int
    rate: int


def load_model(kind: str, path: str | None, bands: Signal, edition: int) -> models.Model:
    """The model, as `models.load` gives it, provided that the stage reads `voice.bands`."""
    expect_voice_bands(bands)
    return models.load(kind, path, bands, edition)


def expect_voice_bands(bands: Signal) -> None:
    bands.expect("energy")
    if not np.array_equal(bands.frequencies(), CORNERS_HZ[1:-1][: bands.width]):
        raise ConfigError("it reads the bands of a voice_bands stage, and no others")


@inline
def steps_due(source: Row, energy: Row, frame: int, timing: Timing) -> range:
    """The numbers of the steps that fall in this frame, which may be none.

    It also copies the frame's bands into `energy`, with zeros for those above the Nyquist frequency.
    """
    for band in range(BANDS):
        energy[band] = source[band] if band < len(source) else 0
    start = frame * timing.hop * STEPS_PER_SECOND - 1
    return range(start // timing.rate + 1, (start + timing.hop * STEPS_PER_SECOND) // timing.rate + 1)
