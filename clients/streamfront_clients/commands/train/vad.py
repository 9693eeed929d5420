"""`streamfront train vad`."""

from __future__ import annotations

from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed
from streamfront_clients.training import BroadData, Credit, ModelFile, fit_network

Steps = Annotated[int, typer.Option(min=1, help="Training steps, of 92 s of audio each.")]


def vad(data: BroadData, output: ModelFile, steps: Steps = 24_000, seed: Seed = 0, credit: Credit = "") -> None:
    """Train the speech network, which gives the speech probability. If it is stopped, run it again to go on."""
    fit_network("vad", data, output, steps, seed, credit)
