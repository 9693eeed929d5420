"""`streamfront evaluate whisper`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.options import Seed, names


def whisper(
    speech: Annotated[Path, typer.Argument(help="Recordings, with a transcripts.txt of lines `NAME text`.")],
    noise: Annotated[Path, typer.Argument(help="A folder of noises, which take turns.")],
    presets: Annotated[
        str, typer.Option(help="Presets or configs; the others are compared with the first.")
    ] = "whisper,whisper-enhanced",
    snr: Annotated[list[float], typer.Option(min=-30, max=60, help="An SNR in dB; repeat it for more.")] = [5, 0],  # noqa: B006
    model: Annotated[str, typer.Option(help="A Whisper model on Hugging Face, or its folder.")] = "openai/whisper-tiny",
    seed: Seed = 0,
) -> None:
    """Measure Whisper's word error from plain and enhanced features, clean and in noise."""
    import numpy as np
    from rich.console import Console
    from rich.progress import track

    from streamfront import load_config
    from streamfront.evaluation.noises import read_noises
    from streamfront.evaluation.tables import Table
    from streamfront.evaluation.transcription import RATE, Whisper, in_noise, read_utterances, word_errors

    configs = {name: load_config(name) for name in names(presets) or ["whisper"]}
    (clean, texts), noises = read_utterances(speech), read_noises(noise, RATE)
    conditions = {"clean": clean} | {f"{level:g} dB": in_noise(clean, noises, level, seed) for level in snr}
    recogniser = Whisper(model)
    said = [recogniser.words(text) for text in texts]
    lengths = np.array([len(words) for words in said])
    draws = np.random.default_rng(seed).integers(len(said), size=(2000, len(said)))

    cells: dict[str, list[str]] = {name: [] for name in configs}
    for recordings in track(conditions.values(), "Transcribing", console=Console(stderr=True), transient=True):
        first = None
        for name, config in configs.items():
            heard = map(recogniser.words, recogniser.transcribe(recordings, config))
            errors = np.array(list(map(word_errors, said, heard)))
            cells[name].append(f"{100 * errors.sum() / lengths.sum():.1f}")
            if first is None:
                first = errors
            else:
                low, high = np.percentile(100 * (errors - first)[draws].sum(1) / lengths[draws].sum(1), [2.5, 97.5])
                cells[name][-1] += f" ({low:+.1f} to {high:+.1f})"
    title = f"Word error (%) over {lengths.sum()} words; in brackets, the 95% interval of the change from the first row"
    print(Table(title, ["Features", *conditions], [[name, *row] for name, row in cells.items()]))
