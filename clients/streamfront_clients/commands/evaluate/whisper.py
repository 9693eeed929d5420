"""`streamfront evaluate whisper`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront_clients.commands._options import Seed, preset_names, several_presets
from streamfront_clients.terminal.progress import progress_bars


def whisper(
    speech: Annotated[Path, typer.Argument(help="Recordings, with a transcripts.txt of lines `NAME text`.")],
    noise: Annotated[Path, typer.Argument(help="A folder of noises, which take turns.")],
    presets: Annotated[list[str], several_presets("Presets or config files, to compare with the first.")] = [
        "whisper",
        "whisper-enhanced",
    ],
    snr: Annotated[list[float], typer.Option(min=-30, max=60, help="An SNR in dB; repeat it for more.")] = [5, 0],
    model: Annotated[str, typer.Option(help="A Whisper model on Hugging Face, or its folder.")] = "openai/whisper-tiny",
    seed: Seed = 0,
) -> None:
    """Measure Whisper's word error from plain and enhanced features, clean and in noise."""
    from streamfront import load_config
    from streamfront.lab.corpus.activity import RATE
    from streamfront.lab.evaluation.noises import read_noises
    from streamfront.lab.evaluation.transcription.wer import Whisper, compare, in_noise, read_utterances

    configs = {name: load_config(name) for name in preset_names(presets)}
    (clean, texts), noises = read_utterances(speech), read_noises(noise, RATE)
    conditions = {"clean": clean} | {f"{level:g} dB": in_noise(clean, noises, level, seed) for level in snr}
    recogniser = Whisper(model)
    with progress_bars() as progress:
        table = compare(recogniser, configs, conditions, texts, seed, progress)
    print(table)
