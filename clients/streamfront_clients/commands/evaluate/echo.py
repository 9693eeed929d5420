"""`streamfront evaluate echo`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed
from streamfront_clients.commands.evaluate import parts
from streamfront_clients.terminal.progress import progress_bars

_PARTS = "alone real-alone double-talk real-double-talk cutting-in headphones rooms rates long-call cost"


def echo(
    data: Annotated[
        Path, typer.Argument(help="A folder with echo/, rooms/, and test/ in read-speech, voices and music.")
    ],
    only: Annotated[list[str], parts(*_PARTS.split())] = [],
    scenes: Annotated[int, typer.Option(min=1, max=1000, help="How many scenes of 12 s to simulate.")] = 40,
    minutes: Annotated[int, typer.Option(min=1, max=120, help="The length of the long call.")] = 60,
    model: Annotated[Path | None, typer.Option(help="A suppressor of your own, from train echo.")] = None,
    peers: Annotated[bool, typer.Option(help="Also test WebRTC's AEC3 and Speex.")] = True,
    seed: Seed = 0,
) -> None:
    """Compare echo cancellers on simulated and real devices: echo left, harm to a person, and speed."""
    from streamfront.lab.evaluation.echo.report import Comparison
    from streamfront.lab.evaluation.echo.test_sets import Simulator

    simulator = Simulator.of(data, seed)
    for part in only:
        with progress_bars() as progress:
            comparison = Comparison(data, simulator, scenes, model, peers, progress)
            measure = getattr(comparison, part.replace("-", "_"))
            table = measure(minutes) if part == "long-call" else measure()
        print(table, end="\n\n", flush=True)
