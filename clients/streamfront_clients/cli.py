"""The `streamfront` command. Data goes to stdout; progress and errors go to stderr."""

import gc
import importlib
import pkgutil
import sys
from types import ModuleType

import typer

from streamfront import StreamfrontError, __version__
from streamfront.errors import printable
from streamfront_clients import commands
from streamfront_clients.terminal.console import console
from streamfront_clients.terminal.help import Command, Group


def _group(package: ModuleType) -> typer.Typer:
    """Each module gives the command of its own name, and each package a group, which may list more in `COMMANDS`."""
    group = typer.Typer(
        cls=Group,
        help=package.__doc__,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for _, name, is_package in pkgutil.iter_modules(package.__path__):
        if name.startswith("_"):
            continue
        module = importlib.import_module(f"{package.__name__}.{name}")
        if is_package:
            group.add_typer(_group(module), name=name)
        else:
            group.command(cls=Command)(getattr(module, name))
    for name, command in getattr(package, "COMMANDS", {}).items():
        group.command(name, cls=Command)(command)
    return group


app = _group(commands)


@app.callback(invoke_without_command=True, help="A real-time speech front-end: echo, noise, voice and features.")
def _top(version: bool = typer.Option(False, "--version", help="Print the version and exit.")) -> None:
    if version:
        print(f"streamfront {__version__}")
        raise typer.Exit


def main() -> None:
    gc.freeze()  # what the imports made lives on, and searching it for garbage at exit takes a tenth of a short run
    try:
        with console():
            app(prog_name="streamfront")
    except StreamfrontError as error:
        sys.exit(f"error: {printable(str(error))}")
    except BrokenPipeError:  # the reader has had enough, as `head` does
        sys.exit(1)
