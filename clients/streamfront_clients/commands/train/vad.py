"""`streamfront train vad`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfront.errors import ModelError
from streamfront.extras import needs_extra
from streamfront_clients.options import Seed
from streamfront_clients.training import Credit, ModelFile


def vad(
    data: Annotated[Path, typer.Argument(help="A folder that holds read-speech/train, commands/ and noise/train.")],
    output: ModelFile,
    steps: Annotated[
        int, typer.Option(min=1, help="The first round's steps, of 38 s of audio each. The second has 40% as many.")
    ] = 17_000,
    seed: Seed = 0,
    credit: Credit = "",
) -> None:
    """Train the speech network, which gives the speech probability and the mask."""
    if output.is_dir() or not os.access(output.parent, os.W_OK):
        raise ModelError(f"{output} cannot be written; name a file in a folder that exists")
    with needs_extra("train-vad"):
        from streamfront.training.vad.fit import train

    train(data, steps, seed, credit, lambda line: print(line, file=sys.stderr, flush=True)).save(output)
