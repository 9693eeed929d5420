"""`streamfront train echo`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import needs_extra
from streamfront.stages.echo.suppressor import NETWORK
from streamfront_clients.commands._options import Seed
from streamfront_clients.training import BandedSteps, BroadData, Credit, ModelFile, fit_banded


def echo(
    data: BroadData,
    output: ModelFile,
    replies: Annotated[Path | None, typer.Option(help="A folder of synthetic speech, to play as well.")] = None,
    steps: BandedSteps = 20_000,
    seed: Seed = 0,
    credit: Credit = "",
) -> None:
    """Train the echo suppressor. It keeps a checkpoint beside the model file; run it again to go on from there."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.banded.fit import Recipe
        from streamfront.lab.training.echo.lessons import courses

    spoken = audio_files(replies) if replies else []
    fit_banded(Recipe("echo", NETWORK, lambda _: courses(data, spoken)), output, steps, seed, credit)
