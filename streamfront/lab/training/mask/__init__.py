"""Training of the mask network. Its scenes are mixed by `shared/band_energy`."""

from pathlib import Path
from typing import Annotated

from streamfront.errors import needs_extra
from streamfront.lab.training.options import Help

Steps = Annotated[int, Help("Training steps, of 38 s of audio each.", min=1)]
Data = Annotated[Path, Help("A folder that holds read-speech/train, commands/ and noise/train.")]


def train(data: Data, output: Path, steps: Steps = 24_000, seed: int = 0, credit: str = "") -> None:
    """Train the mask network, which takes the noise out for the robust preset."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.mask.task import task

    task(data, steps).train(output, steps, seed, f"{credit} Model-labelled;")
