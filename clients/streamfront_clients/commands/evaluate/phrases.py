"""`streamfront evaluate phrases`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed
from streamfront_clients.commands.evaluate import parts
from streamfront_clients.terminal.progress import progress_bars

_DATA = "A folder as for `evaluate listener`, in which `streamfront data` has laid out the test's phrases and talk."
_SAYINGS = "Your own sayings: a folder of recordings for each phrase, such as hey_toaster/."


def phrases(
    data: Annotated[Path, typer.Argument(help=_DATA)],
    sayings: Annotated[Path | None, typer.Option(exists=True, file_okay=False, help=_SAYINGS)] = None,
    only: Annotated[list[str], parts("hits", "false-wakes", "learned", "commands", "cost")] = [],
    scenes: Annotated[int, typer.Option(min=1, max=10_000, help="The most sayings of a phrase in a condition.")] = 30,
    plot: Annotated[
        Path | None, typer.Option(help="Draw hits against false wakes, for the shortest and the longest phrase.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Measure typed and learned phrases, and commands, beside Porcupine and pocketsphinx."""
    from streamfront.lab.evaluation.listener.test_sets import Sources
    from streamfront.lab.evaluation.phrases.report import Comparison
    from streamfront.lab.evaluation.phrases.test_sets import sayings_in

    with progress_bars() as progress:
        comparison = Comparison(data, Sources.read(data, None), sayings_in(data, sayings), scenes, seed, progress)
        tables = [getattr(comparison, part.replace("-", "_"))() for part in only]
        if plot:
            comparison.plot(plot)
    print(*tables, sep="\n\n")
