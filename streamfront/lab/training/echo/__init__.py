"""Training of the residual echo suppressor. Its network and its loss are in `shared/band_split`."""

from pathlib import Path
from typing import Annotated

from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import needs_extra
from streamfront.lab.training.options import BroadData, Help

Steps = Annotated[int, Help("Training steps, of 11 s of audio each.", min=1)]
Replies = Annotated[Path | None, Help("A folder of synthetic speech, to play as well.")]


def train(
    data: BroadData, output: Path, replies: Replies = None, steps: Steps = 20_000, seed: int = 0, credit: str = ""
) -> None:
    """Train the echo suppressor. It keeps a checkpoint beside the model file; run it again to go on from there."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.echo.task import task

    task(data, audio_files(replies) if replies else []).train(output, steps, seed, credit)
