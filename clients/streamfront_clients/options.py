"""Options that several commands share."""

from __future__ import annotations

from typing import Annotated

import typer

Preset = Annotated[str, typer.Option("--preset", "--config", "-p", help="A preset's name, or a TOML or JSON config.")]
Outputs = Annotated[str | None, typer.Option(help="Signals to give, with commas between. Default: the preset's own.")]
AnalysisRate = Annotated[int, typer.Option(help="The rate at which audio is analysed, in Hz.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]


def names(listed: str | None) -> list[str] | None:
    """The names in a comma-separated option."""
    return None if listed is None else [name.strip() for name in listed.split(",") if name.strip()]
