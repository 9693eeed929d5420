"""`streamfront evaluate features`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamfront import Pipeline
from streamfront.errors import needs_extra
from streamfront_clients.commands._options import AnalysisRate, Seed, preset_names, several_presets
from streamfront_clients.terminal.progress import progress_bars

_DATA = "A data folder with read-speech/ and noise/, in which `streamfront data` has laid out transcribed speech."
_PRESETS = several_presets("Presets or config files. The rest are compared with the first.")


def features(
    data: Annotated[Path, typer.Argument(help=_DATA)],
    presets: Annotated[list[str], _PRESETS] = ["fbank", "mfcc", "snr-plp", "cochlear", "robust-2"],
    minutes: Annotated[int, typer.Option(min=1, max=1200, help="How much speech to train on.")] = 90,
    steps: Annotated[int, typer.Option(min=1, help="Steps of each training, of 48 s of speech each.")] = 700,
    analysis_rate: AnalysisRate = 16_000,
    seed: Seed = 0,
) -> None:
    """Train a small phone network on each preset's features, clean and in noise, and print its phone error."""
    pipes = {name: Pipeline(name, analysis_rate=analysis_rate, outputs=["features"]) for name in preset_names(presets)}
    with needs_extra("train-networks"):
        from streamfront.lab.training.phones.probe import Probe
        from streamfront.lab.training.phones.task import aligned_speech
    from streamfront.lab.corpus.pieces import tracked
    from streamfront.lab.evaluation.recognition.neural import NeuralBench, tables

    with progress_bars() as progress:
        bench = NeuralBench.read(data, aligned_speech(data, held_out=False), minutes, seed)
        learn = partial(Probe, steps=steps, seed=seed, progress=progress)
        errors = {
            name: bench.errors(pipe, learn, progress) for name, pipe in tracked(progress, "presets", [*pipes.items()])
        }
    print(*tables(errors, [*map(len, bench.said)]), sep="\n\n")
