"""`streamfront evaluate paper`."""

import importlib
import pkgutil
from pathlib import Path
from typing import Annotated

import typer

from streamfront.errors import ConfigError, unknown
from streamfront.lab.evaluation import papers
from streamfront_clients.commands._options import Seed
from streamfront_clients.commands.evaluate import HeldOut, Workers
from streamfront_clients.terminal.progress import progress_bars

_PAPERS = [module.name for module in pkgutil.iter_modules(papers.__path__)]


def paper(
    name: Annotated[str, typer.Argument(help=f"The paper's first author: {', '.join(_PAPERS)}.")],
    data: Annotated[Path, typer.Argument(help="A folder that holds digits/, commands/, noise/ and read-speech/.")],
    held_out: HeldOut = False,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Rerun a paper's experiment on spoken words, and print its tables."""
    if name.lower() not in _PAPERS:
        raise ConfigError(unknown("paper", name, _PAPERS))

    from streamfront.lab.evaluation.recognition.bench import Bench
    from streamfront.lab.evaluation.recognition.data import Data
    from streamfront.lab.evaluation.recognition.test_sets import read_corpus

    experiment = importlib.import_module(f"{papers.__name__}.{name.lower()}")
    with progress_bars() as progress:
        bench = Bench(read_corpus(data / "digits", held_out=held_out), seed=seed, workers=workers, progress=progress)
        tables = experiment.rerun(Data(data, bench, held_out))
    print(*tables, sep="\n\n")
