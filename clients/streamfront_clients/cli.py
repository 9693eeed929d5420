"""The `streamfront` command. Data goes to stdout; progress and errors go to stderr."""

from __future__ import annotations

import importlib
import logging
import pkgutil
import sys
from types import ModuleType

import typer

from streamfront import StreamfrontError, __version__
from streamfront_clients import commands


def _group(package: ModuleType) -> typer.Typer:
    """Each module gives the command of its own name, and each package a group of commands."""
    group = typer.Typer(
        help=package.__doc__, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for _, name, is_package in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{name}")
        if is_package:
            group.add_typer(_group(module), name=name)
        else:
            group.command()(getattr(module, name))
    return group


app = _group(commands)


@app.callback(invoke_without_command=True, help="A real-time, noise-robust speech front-end.")
def _top(version: bool = typer.Option(False, "--version", help="Print the version and exit.")) -> None:
    if version:
        print(f"streamfront {__version__}")
        raise typer.Exit


def main() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        app(prog_name="streamfront")
    except StreamfrontError as error:
        sys.exit(f"error: {error}")
