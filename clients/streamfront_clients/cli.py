"""The `streamfront` command. Data goes to stdout; progress and errors go to stderr."""

import gc
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import typer

from streamfront import StreamfrontError, __version__
from streamfront.errors import printable
from streamfront_clients import commands
from streamfront_clients.batch.inputs import AudioFlags
from streamfront_clients.terminal.console import console


def _with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with an option for each field of `AudioFlags` in place of its last parameter, if that is `audio`."""
    own, flags = ({**inspect.signature(one, eval_str=True).parameters} for one in (command, AudioFlags))
    if not own.pop("audio", None):
        return command

    def run(**given: Any) -> None:
        command(audio=AudioFlags(**{name: given.pop(name) for name in flags}), **given)

    run.__doc__, vars(run)["__signature__"] = command.__doc__, inspect.Signature([*own.values(), *flags.values()])
    return run


def _group(package: ModuleType) -> typer.Typer:
    """Each module gives the command of its own name, and each package a group, which may list more in `COMMANDS`."""
    group = typer.Typer(
        help=package.__doc__,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    found = {**getattr(package, "COMMANDS", {})}
    for _, name, is_package in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{name}")
        if is_package:
            group.add_typer(_group(module), name=name)
        elif not name.startswith("_"):
            found[name.replace("_", "-")] = _with_flags(getattr(module, name))
    for name, command in found.items():
        group.command(name, short_help=str(command.__doc__).partition("\n\n")[0])(command)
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
