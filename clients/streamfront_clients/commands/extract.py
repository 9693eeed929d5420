"""`streamfront extract`."""

from typing import Annotated, Any

import typer

from streamfront import load_config
from streamfront.presets import DEFAULT_PRESET
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options

Output = Annotated[
    str | None, typer.Option("--output", "-o", help="A file, a folder, or - for a pipe. Default: print CSV.")
]
Normalise = Annotated[str, typer.Option(help="running, or recording for each whole recording's mean and variance.")]
Statistics = Annotated[
    str | None, typer.Option(help="Where running ones start: shipped, or a file from `streamfront statistics`.")
]


def extract(
    files: inputs.Files,
    preset: options.Preset = DEFAULT_PRESET,
    output: Output = None,
    format: options.FeatureFormat = None,
    outputs: options.Outputs = None,
    analysis_rate: options.AnalysisRate = 16_000,
    normalise: Normalise = "running",
    statistics: Statistics = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
    *,
    audio: inputs.AudioFlags,
) -> None:
    """Write the features of audio files.

    A bad file is reported and passed over, and the exit status is then 1.
    """
    from streamfront_clients.batch.command import run_task
    from streamfront_clients.batch.features import Features

    settings: dict[str, Any] = {"outputs": options.names(outputs), "analysis_rate": analysis_rate}
    settings |= {"normalise": normalise.lower(), "statistics": statistics}
    task = Features(load_config(preset), settings, audio)
    run_task(task, files, output=output, format=format, overwrite=overwrite, workers=jobs, quiet=quiet)
