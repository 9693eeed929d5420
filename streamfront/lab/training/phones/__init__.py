"""Training of the phone network, on aligned speech in rooms, in noise and as the cleaner leaves it."""

from pathlib import Path
from typing import Annotated

from streamfront.errors import needs_extra
from streamfront.lab.training.options import Help

Data = Annotated[Path, Help("A data folder, in which `streamfront data` has laid out transcribed speech and talk.")]
Steps = Annotated[int, Help("Training steps, of four minutes of sound each.", min=1)]
Start = Annotated[Path | None, Help("A phone model to train further. Default: random weights.")]


def train(data: Data, output: Path, steps: Steps = 5000, seed: int = 0, credit: str = "", start: Start = None) -> None:
    """Train the phone network, and fit the thresholds of typed phrases. If it is stopped, run it again to go on."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.phones.task import fit_tolerances, talk_in, task

    talk = talk_in(data)
    task(data, start).train(output, steps, seed, credit)
    fit_tolerances(output, talk, seed)
