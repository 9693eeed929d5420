"""Features without their level."""

from typing import Literal

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, kernel
from streamfront.native.maths import copy


class DropLevel(Stage):
    """All but the first value: cepstra without the zeroth, or a predictor's coefficients without its error."""

    type: Literal["drop_level"] = "drop_level"
    source: Reads = "features"
    target: Writes = "features"

    def design(self, grid: Grid, values: Signal) -> Design:
        values.expect("values", "predictor")
        if values.width < 2:
            raise ConfigError("it reads a single value, so nothing would be left")
        spread = None if values.spread is None else values.spread[1:]
        return Design(_drop_level, outputs=[Signal(values.width - 1, spread=spread, analysis=values.analysis)])


@kernel
def _drop_level(values: Row, rest: Row) -> None:
    copy(values[1:], rest)
