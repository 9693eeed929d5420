"""The RASTA filter (Hermansky and Morgan 1994)."""

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import MAX_WINDOW_MS, Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, first_lanes, load, padded, store

_REACH = 2


class Rasta(Stage):
    """Band-pass each log energy over time, which removes a fixed gain or channel.

    The filter is a slope over five frames, centred on this one, into a leaky sum.
    """

    type: Literal["rasta"] = "rasta"
    source: Reads = "features"
    target: Writes = "features"
    memory_ms: float = Field(default=160, ge=10, le=MAX_WINDOW_MS)
    """The sum's time constant. At a 10 ms hop, 160 puts the pole at 0.94, and 500 at 0.98."""

    def design(self, grid: Grid, energies: Signal) -> Design:
        energies.expect("log")
        return Design(
            _rasta,
            outputs=[energies.but(analysis={**energies.analysis, **self.analysis()})],
            coefficients={"pole": 1 - grid.step(self.memory_ms)},
            state={"past": (2 * _REACH, padded(energies.width)), "summed": energies.width},
            lookahead=_REACH,
        )


@kernel
def _rasta(energies: Row, filtered: Row, frame: int, pole: float, past: Table, summed: Row) -> None:
    for i in range(0, len(energies), LANES):
        x0 = x1 = x2 = x3 = x4 = first_lanes(load(energies, i), len(energies) - i, 0.0)
        if frame:  # the first frame stands for all before it, so a stream starts with no step
            x1, x2, x3, x4 = load(past, (0, i)), load(past, (1, i)), load(past, (2, i)), load(past, (3, i))
        for age, value in enumerate((x0, x1, x2, x3)):
            store(past, (age, i), value)
        result = load(summed, i) * pole + (x0 - x4) * 0.2 + (x1 - x3) * 0.1
        store(summed, i, result)
        store(filtered, i, result)
