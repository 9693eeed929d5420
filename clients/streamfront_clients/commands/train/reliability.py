"""`streamfront train reliability`."""

from __future__ import annotations

from streamfront import ConfigError, ModelError, load_config
from streamfront.audio.folders import audio_files
from streamfront.reliability.harmonicity import Harmonicity
from streamfront_clients.options import AnalysisRate, Preset, Seed
from streamfront_clients.training import Credit, ModelFile, Speech, progress_bars


def reliability(
    speech: Speech,
    output: ModelFile,
    preset: Preset = "multistream",
    analysis_rate: AnalysisRate = 16_000,
    seed: Seed = 0,
    credit: Credit = "",
) -> None:
    """Learn how each subband's harmonicity tells its SNR, for the config's subbands."""
    from streamfront.training.reliability import train

    stage = next((stage for stage in load_config(preset).stages if isinstance(stage, Harmonicity)), None)
    if stage is None:
        raise ConfigError(f"{preset} has no harmonicity stage; the model for `multistream` serves every preset")
    if output.is_dir() or not output.parent.is_dir():
        raise ModelError(f"cannot write {output}: name a file in a folder that exists")
    files = audio_files(*speech)
    with progress_bars() as progress:
        model = train(files, stage, analysis_rate, seed=seed, credit=credit, progress=progress)
    try:
        model.save(output)
    except OSError as error:
        raise ModelError(f"cannot write {output}: {error.strerror}") from None
