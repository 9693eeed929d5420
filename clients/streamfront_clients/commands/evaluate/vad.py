"""`streamfront evaluate vad`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed, preset_names, several_presets
from streamfront_clients.terminal.console import say

_DATA = "A folder with meetings/, read-speech/test and noise/test, and perhaps music/, sounds/, voices/ and rooms/."


def vad(
    data: Annotated[Path, typer.Argument(help=_DATA)],
    presets: Annotated[list[str], several_presets("Presets or config files.")] = ["vad", "vad-sohn"],
    peers: Annotated[bool, typer.Option(help="Also test Silero, earshot and WebRTC, where installed.")] = True,
    narrow: Annotated[bool, typer.Option("--narrow", help="Give every detector the audio at 8 kHz.")] = False,
    seed: Seed = 0,
) -> None:
    """Compare voice detectors: ROC AUC, delay, false speech in noise and music, and speech found."""
    from streamfront.lab.evaluation.detectors import streamed
    from streamfront.lab.evaluation.vad.peers import installed
    from streamfront.lab.evaluation.vad.report import compare
    from streamfront.lab.evaluation.vad.test_sets import read_test_set

    rate, names = 8000 if narrow else 16_000, preset_names(presets)
    chosen = {name: streamed(name, rate) for name in names}
    for name, peer in installed(rate).items() if peers else ():
        if peer:
            chosen[name] = peer
        else:
            say(f'{name} is left out; to add it, run in a clone of streamfront: pip install ".[peers]"')
    print(*compare(chosen, read_test_set(data, seed)), sep="\n\n")
