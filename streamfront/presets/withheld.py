"""Keeps the speech that an echo gate withholds in view, so that a start can be dated back over it."""

from collections.abc import Sequence

from streamfront import stages as s

UNGATED, REMOVED = "speech.ungated", "echo_removed_db"


def telling_withheld(stages: Sequence[s.Stage]) -> tuple[list[s.Stage], list[str]]:
    """The stages, with their detector's output kept apart from its gate's, and the outputs that a recorder needs."""
    stages = list(stages)
    for at, gate in enumerate(stages):
        if isinstance(gate, s.EchoGate) and gate.source in stages[at - 1].writes:
            renamed = {name: UNGATED for name, value in stages[at - 1] if value == gate.source}
            stages[at - 1 : at + 1] = stages[at - 1].but(**renamed), gate.but(source=UNGATED)
            return stages, [UNGATED, REMOVED]
    return stages, []
