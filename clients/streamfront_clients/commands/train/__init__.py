"""Fit a model to your own audio."""

import importlib
import inspect
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from streamfront.errors import ModelError
from streamfront.lab import training
from streamfront_clients.commands._options import AnalysisRate, Preset, Seed
from streamfront_clients.terminal.progress import progress_bars


def _writable(path: Path) -> Path:
    """Refuse now what could not be saved after minutes of training."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ModelError(f"cannot write {path}: name a file in a folder that exists and can be written")
    return path


_COMMON = {
    "speech": Annotated[list[Path], typer.Argument(help="Folders or files of clean speech.")],
    "output": Annotated[Path, typer.Option("--output", "-o", help="The model file to write.", callback=_writable)],
    "preset": Preset,
    "analysis_rate": AnalysisRate,
    "seed": Seed,
    "credit": Annotated[str, typer.Option(help="Whose recordings these are. The model file records it.")],
}


def _for_typer(parameter: inspect.Parameter) -> inspect.Parameter:
    """A task's parameter, with typer's annotation in place of its `Help`."""
    if parameter.name in _COMMON:
        return parameter.replace(annotation=_COMMON[parameter.name])
    kind, described = get_args(parameter.annotation)
    role = typer.Argument if parameter.default is parameter.empty else typer.Option
    return parameter.replace(annotation=Annotated[kind, role(**described._asdict())])


def _command(train: Callable[..., None]) -> Callable[..., None]:
    """The command that runs a task's `train` function, with progress bars if it takes `progress`."""
    parameters = inspect.signature(train, eval_str=True).parameters

    def command(**arguments: Any) -> None:
        if "progress" not in parameters:
            return train(**arguments)
        with progress_bars() as progress:
            return train(**arguments, progress=progress)

    shown = [_for_typer(parameter) for name, parameter in parameters.items() if name != "progress"]
    command.__doc__, vars(command)["__signature__"] = train.__doc__, inspect.Signature(shown)
    return command


COMMANDS = {
    name: _command(importlib.import_module(f"{training.__name__}.{name}").train)
    for _, name, is_folder in pkgutil.iter_modules(training.__path__)
    if is_folder and name != "shared"
}
"""One command for each task's folder."""
