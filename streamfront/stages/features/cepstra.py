"""Cepstra: the cosine transform of compressed energies."""

from typing import Literal

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_BANDS, Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import padded
from streamfront.native.maths import project

_LOG_SPREAD = 2.4  # the deviation of a natural log energy over read speech


class Cepstra(Stage):
    """The first terms of the orthonormal DCT-II, the zeroth included."""

    type: Literal["cepstra"] = "cepstra"
    source: Reads = "features"
    target: Writes = "features"
    count: int = Field(default=13, ge=1, le=MAX_BANDS)
    """How many cepstral coefficients to keep."""

    def design(self, grid: Grid, compressed: Signal) -> Design:
        compressed.expect("log", "root")
        bands, index = compressed.width, np.arange(self.count)
        if self.count > bands:
            raise ConfigError(f"count is {self.count}, but {bands} bands give at most {bands} cepstra")
        cosines = np.zeros((bands, padded(self.count)))
        cosines[:, index] = np.cos(np.pi * np.outer(np.arange(bands) + 0.5, index) / bands)
        cosines[:, index] *= np.sqrt(np.where(index, 2, 1) / bands)
        fall = np.sqrt(bands) / (1 + index)  # about how cepstra fall off over read speech
        spread = _LOG_SPREAD * fall if compressed.kind == "log" else None
        if compressed.spread is not None:
            spread = compressed.spread.mean() * fall
        cepstra = Signal(self.count, spread=spread, analysis=compressed.analysis)
        return Design(_cepstra, outputs=[cepstra], coefficients={"cosines": cosines})


@kernel
def _cepstra(compressed: Row, cepstra: Row, cosines: Table) -> None:
    project(compressed, cosines, cepstra)
