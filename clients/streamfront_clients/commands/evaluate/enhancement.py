"""`streamfront evaluate enhancement`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront import ConfigError, Pipeline
from streamfront_clients.commands._options import AnalysisRate, Seed, preset_names, several_presets
from streamfront_clients.terminal.progress import progress_bars


def enhancement(
    speech: Annotated[Path, typer.Argument(help="A folder of clean speech.")],
    noises: Annotated[Path, typer.Argument(help="A folder of noises. White noise is always added to them.")],
    presets: Annotated[list[str], several_presets("Presets or config files.")] = ["particle", "vts", "vts-am"],
    snr: Annotated[int, typer.Option(min=-100, max=100, help="The SNR to mix at, in dB.")] = 5,
    gain: Annotated[int, typer.Option(min=0, max=60, help="Also test this much louder and quieter, in dB.")] = 20,
    analysis_rate: AnalysisRate = 16_000,
    seed: Seed = 0,
) -> None:
    """Print how much of the noise's log-mel error each enhancer leaves, and how it changes clean speech."""
    from streamfront.audio.decoding.folders import audio_files
    from streamfront.lab.corpus.pieces import pieces
    from streamfront.lab.evaluation.enhancement.report import compare
    from streamfront.lab.evaluation.noises import read_noises, white

    configs = {name: name for name in preset_names(presets)}
    for name in configs:
        if not any("enhanced" in stage.writes for stage in Pipeline(name, analysis_rate=analysis_rate).config.stages):
            raise ConfigError(f"{name} has no enhancer: no stage writes the signal 'enhanced'")
    sounds = {"white": white(analysis_rate, seed), **read_noises(noises, analysis_rate)}
    gains = sorted({-gain, 0, gain})
    with progress_bars() as progress:
        recordings = pieces(audio_files(speech), analysis_rate, progress)
        table = compare(configs, recordings, sounds, rate=analysis_rate, snr_db=snr, gains_db=gains, seed=seed)
    print(table)
