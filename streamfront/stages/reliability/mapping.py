"""From harmonicity to the probability that a subband is clean (Berthommier and Glotin 1999, section 2.3)."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import Design, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.errors import ConfigError, ModelError
from streamfront.native.kernel import Row, Table, kernel
from streamfront.stages.analysis.subbands import MAX_SUBBANDS

KIND = "reliability"
LOWEST_DB, HIGHEST_DB = -21, 39
THRESHOLDS_DB = (12.0, 9.0, 9.0, 9.0)


class Reliability(ModelStage):
    """P(SNR > T) in each subband, given its harmonicity and that someone is speaking.

    The model holds `above[subband, level, step]`: that probability for thresholds evenly spaced
    from -21 to 39 dB, and for harmonicity evenly spaced from 0 to 1 (the paper's Figure 2).
    """

    type: Literal["reliability"] = "reliability"
    source: Reads = "harmonicity"
    target: Writes = "reliability"
    thresholds_db: tuple[Annotated[float, Field(ge=LOWEST_DB, le=HIGHEST_DB)], ...] = Field(
        default=THRESHOLDS_DB, min_length=1, max_length=MAX_SUBBANDS
    )
    """For each subband, the SNR above which it counts as clean."""
    model: ModelPath = None
    """A file from `streamfront train reliability`. By default, the shipped one."""

    def design(self, grid: Grid, harmonicity: Signal) -> Design:
        harmonicity.expect("values")
        if "harmonicity.window_ms" not in harmonicity.analysis:
            raise ConfigError("it needs the output of a harmonicity stage")
        if len(self.thresholds_db) != harmonicity.width:
            raise ConfigError(f"thresholds_db has {len(self.thresholds_db)} values for {harmonicity.width} subbands")
        model = models.load(KIND, self.model, harmonicity, self.edition)
        above = model.array("above", harmonicity.width, None, None, low=0, high=1)
        if min(above.shape[1:]) < 2:
            raise ModelError(f"the {KIND} model's 'above' has shape {above.shape}, too small to interpolate")
        levels = np.linspace(LOWEST_DB, HIGHEST_DB, above.shape[1])
        shares = np.maximum(1 - np.abs(np.subtract.outer(self.thresholds_db, levels)) / (levels[1] - levels[0]), 0)
        return Design(
            _reliability,
            outputs=[harmonicity.but(kind="probability")],
            coefficients={"curves": np.einsum("bl,bls->bs", shares, above)},
        )


@kernel
def _reliability(harmonicity: Row, reliability: Row, curves: Table) -> None:
    last = curves.shape[1] - 1
    for band in range(len(reliability)):
        position = min(harmonicity[band], 1.0) * last if harmonicity[band] > 0 else 0.0  # NaN also gives 0
        step = min(int(position), last - 1)
        reliability[band] = curves[band, step] + (position - step) * (curves[band, step + 1] - curves[band, step])
