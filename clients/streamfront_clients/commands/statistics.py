"""`streamfront statistics`."""

from pathlib import Path
from typing import Annotated

import typer

from streamfront.presets import DEFAULT_PRESET
from streamfront_clients.commands import _options as options
from streamfront_clients.terminal.console import say


def statistics(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Audio files, folders, or a Kaldi wav.scp.")],
    named: Annotated[Path | None, typer.Option("--output", "-o", help="A JSON file. Default: statistics.json.")] = None,
    preset: options.Preset = DEFAULT_PRESET,
    analysis_rate: options.AnalysisRate = 16_000,
    overwrite: options.Overwrite = False,
) -> None:
    """Gather a corpus's cepstral mean and variance, for `extract --statistics` to start from."""
    from streamfront import ConfigError, gather_statistics
    from streamfront.audio.writers.atomic import spare
    from streamfront_clients.batch.jobs import find_jobs

    output = named or Path("statistics.json")
    if output.suffix.lower() != ".json":
        raise ConfigError(f"{output}: end the name in .json")
    if not overwrite:
        spare(output, is_named=bool(named))
    recordings, errors, _ = find_jobs(files, raw=False)
    if errors:
        raise errors[0]
    gather_statistics([job.source for job in recordings], preset, analysis_rate=analysis_rate).save(output)
    say(f"Wrote the statistics of {len(recordings):,} recordings to {output}")
