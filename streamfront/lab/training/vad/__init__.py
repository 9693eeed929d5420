"""Training of the voice activity detector. Its scenes are mixed by `shared/band_energy`."""

from pathlib import Path
from typing import Annotated

from streamfront.errors import needs_extra
from streamfront.lab.training.options import BroadData, Help

Steps = Annotated[int, Help("Training steps, of 92 s of audio each.", min=1)]
Start = Annotated[Path | None, Help("A model to fine-tune, of the second edition or later. Default: random weights.")]


def train(
    data: BroadData, output: Path, steps: Steps = 24_000, seed: int = 0, credit: str = "", start: Start = None
) -> None:
    """Train the speech network, which gives the speech probability. If it is stopped, run it again to go on."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.vad.task import task

    task(data, steps, start).train(output, steps, seed, f"{credit} Model-labelled;")
