"""`streamfront statistics`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront.presets import DEFAULT_PRESET
from streamfront_clients.commands import _options as options
from streamfront_clients.terminal.console import say


def statistics(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Audio files, or folders of them.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file to write.")] = Path("statistics.json"),
    preset: options.Preset = DEFAULT_PRESET,
    analysis_rate: options.AnalysisRate = 16_000,
) -> None:
    """Gather a corpus's cepstral mean and variance, for `extract --statistics` to start from."""
    from streamfront import ConfigError, gather_statistics
    from streamfront.audio.decoding.folders import audio_files

    if output.suffix.lower() != ".json":
        raise ConfigError(f"{output}: end the name in .json")
    recordings = audio_files(*files)
    gather_statistics(recordings, preset, analysis_rate=analysis_rate).save(output)
    say(f"Wrote the statistics of {len(recordings):,} recordings to {output}")
