"""`streamfront segment`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront import load_config
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options

Output = Annotated[
    str | None, typer.Option("--output", "-o", help="A file, a folder, or - for a pipe. Default: print the times.")
]
Format = Annotated[
    str | None,
    typer.Option("--format", "-f", help="json, jsonl, csv, rttm or audacity. Default: the output's suffix, or json."),
]


def segment(
    files: inputs.Files,
    output: Output = None,
    format: Format = None,
    clips: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each utterance in this folder, as 16-bit mono WAV.")
    ] = None,
    endpoint_on: Annotated[
        str | None, typer.Option(help="speech, or foreground for the main talker alone. Default: speech.")
    ] = None,
    pause_ms: Annotated[float | None, typer.Option(help="The pause that ends an utterance. Default: 300.")] = None,
    min_ms: Annotated[float, typer.Option(help="Leave out shorter speech.")] = 80,
    max_ms: Annotated[float, typer.Option(help="Split longer speech at a quiet point.")] = 30_000,
    pre_roll_ms: Annotated[float, typer.Option(help="Audio that a clip keeps before the speech.")] = 300,
    post_roll_ms: Annotated[float, typer.Option(help="Audio that a clip keeps after the speech.")] = 200,
    preset: options.Preset = "vad",
    analysis_rate: options.AnalysisRate = 16_000,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
    *,
    audio: inputs.AudioFlags,
) -> None:
    """Find when each utterance starts and ends, and optionally cut them out.

    A bad file is reported and passed over, and the exit status is then 1.
    """
    from streamfront_clients.batch.command import run_task
    from streamfront_clients.batch.utterances import Utterances

    settings = {
        "outputs": ["speech"],
        "endpoint_on": endpoint_on,
        "pause_ms": pause_ms,
        "pre_roll_ms": pre_roll_ms,
        "post_roll_ms": post_roll_ms,
        "min_ms": min_ms,
        "max_ms": max_ms,
        "analysis_rate": analysis_rate,
    }
    task = Utterances(load_config(preset), settings, audio, clips)
    run_task(task, files, output=output, format=format, overwrite=overwrite, workers=jobs, quiet=quiet)
