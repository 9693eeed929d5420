"""The speech network's first edition. Stored configs and snapshots depend on its values and its arrays."""

from __future__ import annotations

from streamfront.grid import Grid
from streamfront.models import Model
from streamfront.native.kernel import Row, WordTable, kernel
from streamfront.native.lanes import load_wide, store
from streamfront.networks.cues import CUES, describe
from streamfront.networks.layers import Shape, advance, sigmoid, steps_due
from streamfront.stage import Design, Signal

SHAPE = Shape(CUES, patterns=160, summary=64, units=96, decoded=96, outputs=2, ahead=1)
"""The outputs are the logits of speech, and of a turn going on."""


def design(model: Model, grid: Grid, pause: float) -> Design:
    return Design(
        _first_edition,
        outputs=[Signal(kind="probability")],
        coefficients={**SHAPE.coefficients(model, grid), "pause": pause},
        state={**SHAPE.state, "verdict": SHAPE.outputs},
        scratch=SHAPE.scratch,
        lookahead=SHAPE.lookahead(grid),
        cost=SHAPE.cost(grid),
    )


@kernel
def _first_edition(
    source: Row,
    speech: Row,
    frame: int,
    patterns: WordTable,
    summary: WordTable,
    memory: WordTable,
    decoder: WordTable,
    head: WordTable,
    hop: int,
    rate: int,
    pause: float,
    tracked: Row,
    hidden: Row,
    cell: Row,
    verdict: Row,
    energy: Row,
    cues: Row,
    found: Row,
    decoded: Row,
    sums: Row,
) -> None:
    for _ in steps_due(source, energy, frame, hop, rate):
        describe(energy, tracked, cues, False)
        advance((patterns, summary, memory, decoder, head), cues, hidden, cell, found, decoded, sums)
        store(verdict, 0, sigmoid(load_wide(sums, 0)))
    speaking, in_turn = verdict[0], verdict[1]
    speech[0] = min(speaking + pause * max(in_turn - speaking, 0), 1)
