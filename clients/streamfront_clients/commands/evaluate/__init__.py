"""Measure presets and detectors on labelled audio."""

from typing import Annotated, Any

import typer

from streamfront.errors import ConfigError, unknown

HeldOut = Annotated[
    bool,
    typer.Option("--held-out", help="For tuning: test on a part of the training words, and not on the test words."),
]
Workers = Annotated[int | None, typer.Option(min=1, max=256, help="Threads to use. Default: one for each core.")]


def parts(*names: str) -> Any:
    """The option that picks some of an evaluation's parts. Its value is all of them, unless it is given."""

    def chosen(given: list[str]) -> list[str]:
        if wrong := {*given} - {*names}:
            raise ConfigError(unknown("part", min(wrong), names))
        return given or [*names]

    return typer.Option(metavar="PART", help=f"Run one part; repeat it for more: {', '.join(names)}.", callback=chosen)
