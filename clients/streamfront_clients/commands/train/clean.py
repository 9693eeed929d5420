"""`streamfront train clean`."""

from __future__ import annotations

from streamfront.errors import needs_extra
from streamfront.stages.enhance.denoise import NETWORK
from streamfront_clients.commands._options import Seed
from streamfront_clients.training import BandedSteps, BroadData, Credit, ModelFile, fit_banded


def clean(
    data: BroadData,
    output: ModelFile,
    steps: BandedSteps = 17_500,
    seed: Seed = 0,
    credit: Credit = "",
) -> None:
    """Train the cleaning network. It keeps a checkpoint beside the model file; run it again to go on from there."""
    with needs_extra("train-networks"):
        from streamfront.lab.training.banded.fit import Recipe
        from streamfront.lab.training.cleaning.lessons import courses

    fit_banded(Recipe("clean", NETWORK, lambda rng: courses(data, rng)), output, steps, seed, credit)
