"""`streamfront plot`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from streamfront import ConfigError
from streamfront.presets import DEFAULT_PRESET
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options
from streamfront_clients.terminal.console import say

FORMATS = ("png", "svg", "pdf")

Presets = Annotated[list[str], options.several_presets("Presets or config files.")]
Outputs = Annotated[
    str | None,
    typer.Option(help="Signals to draw, with commas between. Default: bands, noise, the preset's own, speech, snr_db."),
]
Output = Annotated[
    str | None,
    typer.Option(
        "--output", "-o", help="A PNG, SVG or PDF file, or - for PNG on a pipe. Default: FILE's name, as PNG."
    ),
]


def plot(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An audio file, or - for a pipe.")],
    presets: Presets = [DEFAULT_PRESET],
    output: Output = None,
    outputs: Outputs = None,
    start: Annotated[float, typer.Option(min=0, help="Draw from this time, in seconds.")] = 0,
    end: Annotated[float | None, typer.Option(help="Draw up to this time, in seconds.")] = None,
    analysis_rate: options.AnalysisRate = 16_000,
    overwrite: options.Overwrite = False,
    *,
    audio: inputs.AudioFlags,
) -> None:
    """Draw a recording's signals, with presets side by side."""
    from streamfront.audio.writers.atomic import atomic_file, spare
    from streamfront.plotting.figure import STYLE, rc_context
    from streamfront.plotting.plot import plot as draw

    is_named, output = bool(output), output or f"{inputs.stem(file)}.png"
    format = _format_of(output)
    if not overwrite:
        spare(output, is_named=is_named)
    if end is not None and not start < end:
        raise ConfigError(f"--end ({end:g}) must come after --start ({start:g})")
    settings = {"outputs": options.names(outputs), "start": start, "end": end, "analysis_rate": analysis_rate}
    figure = draw(audio.open(file), options.preset_names(presets), **settings | audio.picked)  # type: ignore[arg-type]
    saved = nullcontext(sys.stdout.buffer) if output == inputs.PIPE else atomic_file(output, overwrite=overwrite)
    with rc_context(STYLE), saved as picture:
        figure.savefig(picture, format=format)
    if output != inputs.PIPE:
        say(f"Wrote {output}")


def _format_of(output: str) -> str:
    if output == inputs.PIPE and sys.stdout.isatty():
        raise ConfigError("PNG is binary, and this is a terminal; give -o FILE, or use a pipe")
    format = "png" if output == inputs.PIPE else Path(output).suffix.lower().removeprefix(".")
    if format not in FORMATS:
        raise ConfigError(f"{output}: end the name in .{', .'.join(FORMATS)}")
    return format
