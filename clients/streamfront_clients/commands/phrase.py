"""`streamfront phrase`."""

from pathlib import Path
from typing import Annotated

import typer

import streamfront
from streamfront.errors import ConfigError, printable
from streamfront_clients.terminal.console import say

_GOOD_PHONES = 7


def phrase(
    text: Annotated[str, typer.Argument(help="English words, or any name with --sounds or --learn.")],
    recordings: Annotated[list[Path] | None, typer.Argument(help="Files that each hold one saying.")] = None,
    sounds: Annotated[str | None, typer.Option(help="ARPAbet phones in capitals, or words that sound alike.")] = None,
    learn: Annotated[bool, typer.Option("--learn", help="Take the sounds from three or more recordings.")] = False,
    sensitivity: Annotated[float, typer.Option(min=0, max=1, help="That at which the recordings are judged.")] = 0.5,
) -> None:
    """Show a wake word's sounds, score recordings of it, or learn it from them. The first line is for --wake."""
    from streamfront.stages.phones.spelling import spell
    from streamfront.wake.learning import score

    if learn and sounds:
        raise ConfigError("--learn finds the sounds, so leave out --sounds")
    paths = recordings or []
    found = streamfront.Phrase.from_recordings(text, paths) if learn else streamfront.Phrase(text, sounds)
    print(found, flush=True)
    try:
        count, is_command = len(spell(found).for_waking().ways[0]), False
        advice = "" if count >= _GOOD_PHONES else f", though one of {_GOOD_PHONES} or more is heard better in noise"
        say(f"With {count} sounds it is long enough for a wake word{advice}.")
    except ConfigError as error:
        is_command = True
        say(f"{error}. It can be a command.")
    for number, path in enumerate(paths, 1):
        scored = score(found, path, number, is_command=is_command)
        print(f"{scored:.2f}  {'heard ' if scored > 1 - sensitivity else 'missed'}  {printable(str(path))}")
