"""Options that several commands share."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

from streamfront import ConfigError

Preset = Annotated[str, typer.Option("--preset", "--config", "-p", help="A preset's name, or a TOML or JSON config.")]
Outputs = Annotated[str | None, typer.Option(help="Signals to give, with commas between. Default: the preset's own.")]
FeatureFormat = Annotated[
    str | None,
    typer.Option("--format", "-f", help="npy, npz, csv, jsonl, ark or htk. Default: the output's suffix, or else npy."),
]
Device = Annotated[
    str | None, typer.Option(help="A microphone: its number in `streamfront devices`, or part of its name.")
]
AnalysisRate = Annotated[int, typer.Option(help="The rate at which audio is analysed, in Hz.")]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", min=1, help="Files to work on at once. Default: one a core.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace audio files, and files whose names this command makes up.")
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]


def several_presets(meaning: str) -> Any:
    """The option of a command that compares presets. `preset_names` reads its value."""
    return typer.Option("--preset", "--presets", "--config", "-p", help=f"{meaning} Repeat it, or put commas between.")


def preset_names(given: Iterable[str]) -> list[str]:
    chosen = dict.fromkeys(name for listed in given for name in names(listed) or ())
    if not chosen:
        raise ConfigError("--preset is empty; name at least one")
    return list(chosen)


def names(listed: str | None) -> list[str] | None:
    """The names in a comma-separated option."""
    return None if listed is None else [name.strip() for name in listed.split(",") if name.strip()]
