"""`streamfront extract`."""

from __future__ import annotations

import os
import sys
from typing import Annotated

import typer

from streamfront import Pipeline, load_config
from streamfront.presets import DEFAULT_PRESET
from streamfront_clients import inputs, options
from streamfront_clients.signals import orderly_signals

Files = Annotated[list[str], typer.Argument(metavar="FILE", help="Audio files, folders of them, or - for a pipe.")]
Output = Annotated[
    str | None,
    typer.Option("--output", "-o", help="A file, a folder, or - for a pipe. Default: print CSV."),
]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", min=1, help="Files to work on at once. Default: one a core.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]


def extract(
    files: Files,
    preset: options.Preset = DEFAULT_PRESET,
    output: Output = None,
    format: options.FeatureFormat = None,
    outputs: options.Outputs = None,
    analysis_rate: options.AnalysisRate = 16_000,
    channel: inputs.Channel = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    sample_rate: inputs.SampleRate = None,
    encoding: inputs.Encoding = None,
    channels: inputs.Channels = None,
) -> None:
    """Write the features of audio files.

    A bad file is reported and passed over, and the exit status is then 1.
    """
    from streamfront_clients.batch.destination import choose_destination
    from streamfront_clients.batch.jobs import find_jobs
    from streamfront_clients.batch.progress import progress_bar
    from streamfront_clients.batch.run import Run

    config, raw = load_config(preset), inputs.raw_format(sample_rate, encoding, channels)
    destination = choose_destination(output, format, several=len(files) > 1 or os.path.isdir(files[0]))
    found, errors = find_jobs(files, raw=raw is not None)
    destination.spare(found)
    for error in errors:
        print(f"error: {error}", file=sys.stderr)
    settings = {"analysis_rate": analysis_rate, "outputs": options.names(outputs), "channel": channel}
    if len(found) > 1:  # report a bad setting once, not for each file
        Pipeline(config, analysis_rate=analysis_rate, outputs=options.names(outputs))

    piped = files == [inputs.PIPE]
    to_terminal = destination.path is None and sys.stdout.isatty()
    shown = sys.stderr.isatty() and not (quiet or piped or to_terminal)
    with orderly_signals(reading_a_pipe=piped) as interrupted, progress_bar(len(found), shown=shown) as advance:
        run = Run(config, settings, raw, destination, jobs or _cores(), advance)
        run.all(found)

    failed = len(errors) + len(found) - run.written
    if destination.path and run.written and not quiet:
        sources = "" if len(found) == 1 else f" from {run.written:,} of {len(found):,} files"
        where = " and ".join(str(path) for path in (destination.path, destination.index) if path)
        print(f"Wrote {run.frames:,} frames{sources} to {where}", file=sys.stderr)
    if failed or interrupted.is_set():
        raise typer.Exit(1 if failed else 130)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
