"""Training of the cleaner. Its network and its loss are in `shared/band_split`."""

from pathlib import Path
from typing import Annotated

from streamfront.errors import needs_extra
from streamfront.lab.training.options import BroadData, Help

Steps = Annotated[int, Help("Training steps, of 11 s of audio each.", min=1)]
Start = Annotated[Path | None, Help("A model to fine-tune. Default: random weights.")]


def train(
    data: BroadData, output: Path, steps: Steps = 17_500, seed: int = 0, credit: str = "", start: Start = None
) -> None:
    """Train the cleaning network. It keeps a checkpoint beside the model file; run it again to go on from there."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.clean.task import task

    task(data, start).train(output, steps, seed, credit)
