"""Training of the particle filters: Gaussian mixtures of speech and errors, fitted by maximum likelihood."""

from pathlib import Path
from typing import Annotated

from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.pieces import Progress, quietly
from streamfront.lab.training.options import Help


def train(
    speech: list[Path],
    output: Path,
    preset: str = "particle",
    analysis_rate: int = 16_000,
    components: Annotated[int, Help("Gaussians in the initial mixture.", min=1, max=1024)] = 256,
    seed: int = 0,
    credit: str = "",
    progress: Progress = quietly,
) -> None:
    """Fit the error mixtures, the floor and the initial mixture of a config's particle stage."""
    from streamfront.lab.training.particle.fit import fit

    fit(audio_files(*speech), preset, analysis_rate, components, seed, credit, progress).save(output)
