"""Measure presets and detectors on labelled audio."""

from typing import Annotated

import typer

HeldOut = Annotated[
    bool,
    typer.Option("--held-out", help="For tuning: test on a part of the training words, and not on the test words."),
]
Workers = Annotated[int | None, typer.Option(min=1, max=256, help="Threads to use. Default: one for each core.")]
