"""`streamfront train particle`."""

from __future__ import annotations

from typing import Annotated

import typer

from streamfront_clients import training
from streamfront_clients.commands import _options as options


def particle(
    speech: training.Speech,
    output: training.ModelFile,
    preset: options.Preset = "particle",
    analysis_rate: options.AnalysisRate = 16_000,
    components: Annotated[int, typer.Option(min=1, max=1024, help="Gaussians in the initial mixture.")] = 256,
    seed: options.Seed = 0,
    credit: training.Credit = "",
) -> None:
    """Fit the error mixtures, the floor and the initial mixture of a config's particle stage."""
    from streamfront.lab.training.particle import train_particle

    settings = {"analysis_rate": analysis_rate, "components": components, "seed": seed, "credit": credit}
    training.fit(train_particle, speech, output, preset, **settings)
