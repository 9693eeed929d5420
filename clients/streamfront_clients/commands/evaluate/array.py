"""`streamfront evaluate array`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed
from streamfront_clients.commands.evaluate import parts
from streamfront_clients.terminal.progress import progress_bars

_DATA = "A folder as for `evaluate phrases`, in which `streamfront data` has also laid out the arrays' recordings."


def array(
    data: Annotated[Path, typer.Argument(help=_DATA)],
    only: Annotated[
        list[str], parts("words", "cleaning", "wakes", "false-wakes", "colleague", "recordings", "cost")
    ] = [],
    scenes: Annotated[int, typer.Option(min=1, max=10_000, help="The scenes in each condition.")] = 20,
    seed: Seed = 0,
) -> None:
    """Measure microphone arrays beside one microphone, the mix, delay-and-sum, and offline WPE with MVDR."""
    from streamfront.lab.evaluation.array.report import Comparison
    from streamfront.lab.evaluation.listener.test_sets import Sources

    with progress_bars() as progress:
        comparison = Comparison(data, Sources.read(data, None), scenes, seed, progress)
        tables = [getattr(comparison, part.replace("-", "_"))() for part in only]
    print(*tables, sep="\n\n")
