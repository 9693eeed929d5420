"""`streamfront presets`."""

from __future__ import annotations

from typing import Annotated

import typer

from streamfront import PRESETS, load_config


def presets(name: Annotated[str | None, typer.Argument(help="Print this preset as a config to edit.")] = None) -> None:
    """List the presets, or print one in full."""
    if name:
        print(load_config(name).model_dump_json(indent=2, ensure_ascii=True))
        return
    width = max(map(len, PRESETS))
    for key, config in PRESETS.items():
        print(f"{key:{width}}  {config.description}")
