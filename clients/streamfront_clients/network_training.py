"""What `train vad` and `train mask` share."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfront.extras import needs_extra

DataFolder = Annotated[Path, typer.Argument(help="A folder that holds read-speech/train, commands/ and noise/train.")]
Steps = Annotated[int, typer.Option(min=1, help="Training steps, of 38 s of audio each.")]


def train_network(kind: str, data: Path, output: Path, steps: int, seed: int, credit: str) -> None:
    with needs_extra("train-vad"):
        from streamfront.training.networks.fit import train

    train(kind, data, steps, seed, credit, lambda line: print(line, file=sys.stderr, flush=True)).save(output)
