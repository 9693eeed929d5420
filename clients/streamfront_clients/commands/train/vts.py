"""`streamfront train vts`."""

from __future__ import annotations

from typing import Annotated

import typer

from streamfront_clients import training
from streamfront_clients.commands import _options as options


def vts(
    speech: training.Speech,
    output: training.ModelFile,
    preset: options.Preset = "vts",
    analysis_rate: options.AnalysisRate = 16_000,
    components: Annotated[int, typer.Option(min=1, max=1024, help="Gaussians in the mixture.")] = 128,
    seed: options.Seed = 0,
    credit: training.Credit = "",
) -> None:
    """Fit the clean-speech mixture of a config's vts stage."""
    from streamfront.lab.training.vts import train_vts

    settings = {"analysis_rate": analysis_rate, "components": components, "seed": seed, "credit": credit}
    training.fit(train_vts, speech, output, preset, **settings)
