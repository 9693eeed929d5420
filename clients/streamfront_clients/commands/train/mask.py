"""`streamfront train mask`."""

from __future__ import annotations

from streamfront_clients.commands._options import Seed
from streamfront_clients.training import Credit, DataFolder, ModelFile, Steps, fit_network


def mask(data: DataFolder, output: ModelFile, steps: Steps = 24_000, seed: Seed = 0, credit: Credit = "") -> None:
    """Train the mask network, which takes the noise out for the robust preset."""
    fit_network("mask", data, output, steps, seed, credit)
