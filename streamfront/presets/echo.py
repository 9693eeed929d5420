"""The echo canceller, which goes ahead of any config."""

from collections.abc import Sequence

from streamfront import stages as s

OUTPUTS = "echo_delay_ms", "echo_removed_db"


def ahead_of(stages: Sequence[s.Stage]) -> list[s.Stage]:
    """The canceller and then `stages`. One of those that is of the canceller's own kinds stands in for its default."""
    canceller = s.EchoBlocks(), s.EchoDelay(), s.EchoFilter(), s.EchoSuppressor()
    own = {stage.type: stage for stage in stages}
    kinds = {stage.type for stage in canceller}
    return [*(own.get(stage.type, stage) for stage in canceller), *(one for one in stages if one.type not in kinds)]
