"""`streamfront train reliability`."""

from __future__ import annotations

from streamfront import ConfigError, load_config
from streamfront.stages import Harmonicity
from streamfront_clients.commands._options import AnalysisRate, Preset, Seed
from streamfront_clients.training import Credit, ModelFile, Speech, fit


def reliability(
    speech: Speech,
    output: ModelFile,
    preset: Preset = "multistream",
    analysis_rate: AnalysisRate = 16_000,
    seed: Seed = 0,
    credit: Credit = "",
) -> None:
    """Learn how each subband's harmonicity tells its SNR, for the config's subbands."""
    from streamfront.lab.training.reliability import train

    stage = next((stage for stage in load_config(preset).stages if isinstance(stage, Harmonicity)), None)
    if stage is None:
        raise ConfigError(f"{preset} has no harmonicity stage; the model for `multistream` serves every preset")
    fit(train, speech, output, stage, analysis_rate, seed=seed, credit=credit)
