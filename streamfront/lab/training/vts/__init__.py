"""Training of the `vts` stage: a Gaussian mixture of clean speech, fitted by maximum likelihood."""

from pathlib import Path
from typing import Annotated

from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.pieces import Progress, quietly
from streamfront.lab.training.options import Help


def train(
    speech: list[Path],
    output: Path,
    preset: str = "vts",
    analysis_rate: int = 16_000,
    components: Annotated[int, Help("Gaussians in the mixture.", min=1, max=1024)] = 128,
    seed: int = 0,
    credit: str = "",
    progress: Progress = quietly,
) -> None:
    """Fit the clean-speech mixture of a config's vts stage."""
    from streamfront.lab.training.vts.fit import fit

    fit(audio_files(*speech), preset, analysis_rate, components, seed, credit, progress).save(output)
