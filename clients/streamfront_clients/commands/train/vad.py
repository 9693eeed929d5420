"""`streamfront train vad`."""

from __future__ import annotations

from streamfront_clients.options import Seed
from streamfront_clients.training import Credit, DataFolder, ModelFile, Steps, fit_network


def vad(data: DataFolder, output: ModelFile, steps: Steps = 24_000, seed: Seed = 0, credit: Credit = "") -> None:
    """Train the speech network, which gives the speech probability."""
    fit_network("vad", data, output, steps, seed, credit)
