"""What the `train` commands share: their arguments, a progress bar on stderr, and the run itself."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfront.audio.decoding.folders import audio_files
from streamfront.errors import ModelError, needs_extra
from streamfront.models import Model

if TYPE_CHECKING:
    from streamfront.lab.corpus.pieces import Progress
    from streamfront.lab.training.banded.fit import Recipe


def _writable(path: Path) -> Path:
    """Refuse now what could not be saved after minutes of training."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ModelError(f"cannot write {path}: name a file in a folder that exists and can be written")
    return path


Speech = Annotated[list[Path], typer.Argument(help="Folders or files of clean speech.", show_default=False)]
ModelFile = Annotated[
    Path, typer.Option("--output", "-o", help="The model file to write.", show_default=False, callback=_writable)
]
DataFolder = Annotated[Path, typer.Argument(help="A folder that holds read-speech/train, commands/ and noise/train.")]
Steps = Annotated[int, typer.Option(min=1, help="Training steps, of 38 s of audio each.")]
BroadData = Annotated[
    Path,
    typer.Argument(help="A folder with commands/, rooms/ and train/ in read-speech, voices, noise, sounds and music."),
]
BandedSteps = Annotated[int, typer.Option(min=1, help="Training steps, of 11 s of audio each.")]
Credit = Annotated[str, typer.Option(help="Whose recordings these are. The model file records it.")]


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that draws one bar for each task."""
    from rich import console, progress

    with progress.Progress(console=console.Console(stderr=True)) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total)

        yield show


def fit(train: Callable[..., Model], speech: list[Path], output: Path, *arguments: Any, **options: Any) -> None:
    """Run a trainer on the recordings in `speech`, and save its model."""
    files = audio_files(*speech)
    with progress_bars() as progress:
        model = train(files, *arguments, **options, progress=progress)
    model.save(output)


def fit_network(kind: str, data: Path, output: Path, steps: int, seed: int, credit: str) -> None:
    """Train a network, with a line on stderr for each tenth of the way, and save it."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.networks.fit import train

    train(kind, data, _checkpoint(output), steps, seed, credit, _report).save(output)


def fit_banded(recipe: Recipe, output: Path, steps: int, seed: int, credit: str) -> None:
    """Train the cleaner or the echo suppressor, with a checkpoint beside the model file, and save it."""
    from streamfront.lab.training.banded.fit import train

    train(recipe, _checkpoint(output), steps, seed, credit, _report).save(output)


def _checkpoint(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoint")


def _report(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
