"""`streamfront evaluate vad`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed, preset_names, several_presets

_DATA = "A folder with meetings/, read-speech/test and noise/test, and perhaps music/, sounds/, voices/ and rooms/."


def vad(
    data: Annotated[Path, typer.Argument(help=_DATA)],
    presets: Annotated[list[str], several_presets("Presets or config files.")] = ["vad", "vad-sohn"],
    peers: Annotated[bool, typer.Option(help="Also test Silero, earshot and WebRTC, where installed.")] = True,
    narrow: Annotated[bool, typer.Option("--narrow", help="Give every detector the audio at 8 kHz.")] = False,
    seed: Seed = 0,
) -> None:
    """Compare voice detectors: ROC AUC, delay, false speech in noise and music, and speech found."""
    from streamfront.lab.evaluation import detection, detection_trials, detectors, foreground

    rate, names = 8000 if narrow else 16_000, preset_names(presets)
    chosen = {name: detectors.streamed(name, rate) for name in names}
    for name, peer in detectors.peers(rate).items() if peers else ():
        if peer:
            chosen[name] = peer
        else:
            print(
                f'{name} is left out; to add it, run in a clone of streamfront: pip install ".[peers]"', file=sys.stderr
            )
    trials = detection_trials.read_trials(data, seed)
    tables = detection.compare(chosen, trials)
    if trials.dialogues:
        main = {f"{names[0]}, foreground": detectors.streamed(names[0], rate, "foreground")}
        tables.append(foreground.compare(main | chosen, trials.dialogues))
    print(*tables, sep="\n\n")
