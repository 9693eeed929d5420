"""`streamfront evaluate vad`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.options import Seed, preset_names, several_presets


def vad(
    data: Annotated[Path, typer.Argument(help="A folder that holds meetings/, read-speech/test and noise/test.")],
    presets: Annotated[list[str], several_presets("Presets or config files.")] = ["vad", "vad-sohn"],
    peers: Annotated[bool, typer.Option(help="Also test Silero, earshot and WebRTC, where installed.")] = True,
    seed: Seed = 0,
) -> None:
    """Compare voice detectors: ROC AUC, onset and offset delay, and false starts in noise."""
    from streamfront.evaluation import detection, detectors

    chosen = {name: detectors.streamed(name) for name in preset_names(presets)}
    for name, peer in detectors.peers().items() if peers else ():
        if peer:
            chosen[name] = peer
        else:
            print(
                f'{name} is left out; to add it, run in a clone of streamfront: pip install ".[peers]"', file=sys.stderr
            )
    print(*detection.compare(chosen, detection.read_trials(data, seed)), sep="\n\n")
