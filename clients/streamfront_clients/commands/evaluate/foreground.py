"""`streamfront evaluate foreground`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed, preset_names, several_presets
from streamfront_clients.commands.evaluate import parts
from streamfront_clients.terminal.console import say
from streamfront_clients.terminal.progress import progress_bars


def foreground(
    data: Annotated[Path, typer.Argument(help="A folder with rooms/, and test/ in read-speech, voices and noise.")],
    presets: Annotated[list[str], several_presets("Presets or config files, to which foreground is added.")] = ["vad"],
    only: Annotated[list[str], parts("quiet", "noise", "echo", "narrow", "word")] = [],
    dialogues: Annotated[int, typer.Option(min=1, max=1000, help="How many dialogues of each scene.")] = 40,
    peers: Annotated[bool, typer.Option(help="Also test Resemblyzer, if it is installed.")] = True,
    seed: Seed = 0,
) -> None:
    """Compare ways to follow one talker: their turns kept, and a television's or a colleague's let through."""
    from streamfront.lab.evaluation.foreground.peers import resemblyzer
    from streamfront.lab.evaluation.foreground.report import FIRST_EDITION, compare
    from streamfront.lab.evaluation.foreground.test_sets import Simulator
    from streamfront.presets import load_config

    configs = {name: load_config(name) for name in preset_names(presets)} | {"First edition": FIRST_EDITION}
    simulator, peer = Simulator.of(data), resemblyzer() if peers else None
    if peers and not peer:
        say('Resemblyzer is left out; to add it: pip install ".[peers]" && pip install --no-deps resemblyzer')
    for condition in only:
        with progress_bars() as progress:
            table = compare(simulator, configs, peer, condition, dialogues, seed, progress)
        print(table, end="\n\n", flush=True)
