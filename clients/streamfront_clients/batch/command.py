"""What the commands that take many recordings have in common, from their arguments to their exit status."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import typer

from streamfront.audio.writers.atomic import OutputError
from streamfront.native.cores import usable_cores
from streamfront_clients.batch.destination import choose_destination
from streamfront_clients.batch.inputs import PIPE
from streamfront_clients.batch.jobs import are_several, find_jobs, is_a_list
from streamfront_clients.batch.progress import progress_bar
from streamfront_clients.batch.run import Run
from streamfront_clients.batch.task import Task
from streamfront_clients.terminal.console import say
from streamfront_clients.terminal.signals import orderly_signals


def run_task(
    task: Task,
    files: list[str],
    *,
    output: str | None,
    format: str | None,
    overwrite: bool,
    workers: int | None,
    quiet: bool,
) -> None:
    destination = choose_destination(output, format, task.formats, several=are_several(files), printed=task.printed)
    follows_input = task.follows_input and destination.is_folder and not format
    destination = replace(destination, overwrite=overwrite, by_suffix=task.formats if follows_input else ())
    jobs, errors, others = find_jobs(files, raw=task.audio.raw is not None)
    destination.spare(jobs, [*task.other_inputs, *filter(is_a_list, files)])
    task.check(jobs, destination)
    for error in errors:
        say(f"error: {error}")
    if others and not quiet:
        say(_passed_over(others))

    piped = files == [PIPE] or PIPE in task.other_inputs
    to_terminal = destination.path is None and sys.stdout.isatty()
    shown = sys.stderr.isatty() and not (quiet or piped or to_terminal)
    run = Run(task, destination, workers or usable_cores())
    try:
        with (
            orderly_signals(reading_a_pipe=piped) as interrupted,
            progress_bar(task.doing, len(jobs), shown) as advance,
        ):
            run.all(jobs, advance)
    except (OutputError, KeyboardInterrupt, SystemExit) as cause:
        if len(jobs) == 1 or not destination.path:
            raise
        if isinstance(cause, OutputError):
            say(f"error: {cause}")
        say(f"Stopped early; wrote {_summary(run, len(jobs))}" if run.amounts else "Stopped early; wrote nothing")
        if isinstance(cause, OutputError):
            raise typer.Exit(1) from None
        raise
    if destination.path and run.amounts and not quiet:
        say(f"Wrote {_summary(run, len(jobs))}")
    failed = len(errors) + len(jobs) - len(run.amounts)
    if failed or interrupted.is_set():
        raise typer.Exit(1 if failed else 130)


def _summary(run: Run, jobs: int) -> str:
    sources = "" if jobs == 1 else f" from {len(run.amounts):,} of {jobs:,} files"
    where = " and ".join(str(path) for path in (run.destination.path, run.destination.index) if path)
    return f"{run.task.made.format(sum(run.amounts))}{sources} to {where}"


def _passed_over(files: list[Path]) -> str:
    suffixes = Counter(file.suffix.lower() or "no suffix" for file in files)
    kinds = [suffix for suffix, _ in suffixes.most_common(4)] + ["..."] * (len(suffixes) > 4)
    return f"Passed over {len(files):,} file{'s' * (len(files) > 1)} not named as audio ({', '.join(kinds)})"
