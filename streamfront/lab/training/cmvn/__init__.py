"""Training of the statistics from which each preset's normalisation can start: a mean and a variance."""

from pathlib import Path
from typing import Annotated

from streamfront.lab.corpus.pieces import Progress, quietly
from streamfront.lab.training.options import Help


def train(
    speech: list[Path],
    output: Path,
    analysis_rate: int = 16_000,
    only: Annotated[list[str] | None, Help("Gather for this preset alone. It may be repeated.")] = None,
    recordings: Annotated[int, Help("How many to take from each folder.", min=1)] = 50,
    seed: int = 0,
    credit: str = "",
    progress: Progress = quietly,
) -> None:
    """Gather every preset's cepstral statistics over the openings of recordings. Each folder counts alike."""
    from streamfront.lab.training.cmvn.fit import fit
    from streamfront.statistics import normalising_presets

    fit(speech, only or normalising_presets(), analysis_rate, recordings, seed, credit, progress).save(output)
