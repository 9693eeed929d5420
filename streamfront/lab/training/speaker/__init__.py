"""Training of the speaker network, by a contrastive loss on pairs of excerpts of one voice."""

from pathlib import Path
from typing import Annotated

from streamfront.errors import needs_extra
from streamfront.lab.training.options import BroadData, Help

Steps = Annotated[int, Help("Training steps, of 96 pairs of excerpts each.", min=1)]


def train(data: BroadData, output: Path, steps: Steps = 12_000, seed: int = 0, credit: str = "") -> None:
    """Train the speaker network, by which `foreground` knows a voice. If it is stopped, run it again to go on."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.speaker.task import task

    task(data, steps).train(output, steps, seed, credit)
