"""`streamfront evaluate listener`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed
from streamfront_clients.commands.evaluate import parts
from streamfront_clients.terminal.progress import progress_bars

_DATA = "A folder with commands/, rooms/, and test/ in read-speech, voices, noise, sounds and music."
_PARTS = "wake same-breath false-wakes requests interruptions television household cost"


def listener(
    data: Annotated[Path, typer.Argument(help=_DATA)],
    wake_words: Annotated[
        Path | None,
        typer.Option(
            exists=True, file_okay=False, help="A folder of recordings for each built-in word, such as alexa/."
        ),
    ] = None,
    only: Annotated[list[str], parts(*_PARTS.split())] = [],
    scenes: Annotated[int, typer.Option(min=1, max=10_000, help="How many scenes each condition has.")] = 60,
    tuning: Annotated[bool, typer.Option("--tuning", help="Use the training speakers, noises and rooms.")] = False,
    seed: Seed = 0,
) -> None:
    """Measure the listener: wake words, whole requests, interruptions, a household, and speed."""
    from streamfront.lab.evaluation.listener.report import Comparison
    from streamfront.lab.evaluation.listener.test_sets import Sources

    sources = Sources.read(data, wake_words, for_tuning=tuning)
    for part in only:
        if part in ("wake", "same-breath") and not wake_words and only == _PARTS.split():
            print(f"{part} is left out; it needs --wake-words", file=sys.stderr)
            continue
        with progress_bars() as progress:
            table = getattr(Comparison(data, sources, scenes, seed, progress), part.replace("-", "_"))()
        print(table, end="\n\n", flush=True)
