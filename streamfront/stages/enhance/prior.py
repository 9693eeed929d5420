"""What both enhancers know about clean speech, and what they have in common as stages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront import models
from streamfront.core.stage import ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.lanes import Lanes, maximum, minimum

LOG_RANGE = 40.0
"""How far a log energy may lie from the speech level. The exponential of twice this still fits a float32."""


@dataclass(frozen=True)
class Prior:
    """A mixture of diagonal Gaussians over `log(energy / level)`, with one row per component."""

    weights: NDArray[np.float64]
    means: NDArray[np.float64]
    variances: NDArray[np.float64]
    background: NDArray[np.float64]
    """Each band's value in the pauses of a recording that still counts as clean."""

    @classmethod
    def of(cls, model: models.Model, bands: int) -> Prior:
        weights = model.array("weights", None, low=1e-30, high=1)
        return cls(
            weights / weights.sum(),
            model.array("means", len(weights), bands, low=-LOG_RANGE, high=LOG_RANGE),
            model.array("variances", len(weights), bands, low=1e-4, high=LOG_RANGE**2),
            model.array("background", bands, low=-LOG_RANGE, high=LOG_RANGE),
        )


class Enhancer(ModelStage):
    """Base of the stages that estimate clean energies from noisy ones, with a trained model."""

    model_kind: ClassVar[str]

    source: Reads = "bands"
    noise: Reads = "noise"
    level: Reads = "level"
    target: Writes = "enhanced"
    model: ModelPath = None
    """A file from `streamfront train`. By default, the shipped one."""
    background_db: float = Field(default=0, ge=-100, le=60)
    """Moves the trained background, under which no band is turned down. The papers have none: -100."""

    def trained(self, energy: Signal, noise: Signal, level: Signal) -> models.Model:
        """Check the inputs, and load the model for them."""
        for signal in (energy, noise, level):
            signal.expect("energy")
        noise.expect_bands_of(energy)
        if level.size is not None:
            raise ConfigError(f"level must be one number a frame, as a speech_level stage writes, not {level.size}")
        return models.load(self.model_kind, self.model, energy, self.edition)

    def background(self, prior: Prior) -> NDArray[np.float64]:
        """The background, as a factor on the speech level."""
        return np.exp(prior.background) * 10 ** (self.background_db / 10)


@inline
def bounded(estimate: Lanes, noisy: Lanes, background: Lanes) -> Lanes:
    """An estimate that neither adds energy nor digs under the background."""
    return minimum(maximum(estimate, background), noisy)
