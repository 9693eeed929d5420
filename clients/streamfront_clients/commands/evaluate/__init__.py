"""Measure presets and detectors on labelled audio."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

HeldOut = Annotated[
    bool,
    typer.Option("--held-out", help="For tuning: test on a part of the training words, and not on the test words."),
]
Workers = Annotated[int | None, typer.Option(min=1, max=256, help="Threads to use. Default: one for each core.")]


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A function that shows a name and the share done. Without a terminal, it prints each name."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("reading", total=1)

        def show(name: str, share: float) -> None:
            if share == 0:
                bar.reset(task)
                if not console.is_terminal:
                    typer.echo(f"scoring {name}", err=True)
            bar.update(task, description=name, completed=share)

        yield show
