"""`streamfront plot`."""

import math
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from streamfront import Config, ConfigError, Pipeline, load_config
from streamfront.presets import DEFAULT_PRESET
from streamfront.presets.outputs import SUPPLIERS
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options
from streamfront_clients.terminal.console import say

FORMATS = ("png", "svg", "pdf")
MAX_PRESETS = 8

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
    channel: inputs.Channel = None,
    reference_channel: inputs.ReferenceChannel = None,
    sample_rate: inputs.SampleRate = None,
    encoding: inputs.Encoding = None,
    channels: inputs.Channels = None,
) -> None:
    """Draw a recording's signals, with presets side by side."""
    from streamfront.audio.writers.atomic import atomic_file
    from streamfront_clients.plotting.figure import STYLE, draw
    from streamfront_clients.plotting.traces import gather

    output = output or f"{inputs.stem(file)}.png"
    format = _format_of(output)
    end = math.inf if end is None else end
    if not start < end:
        raise ConfigError(f"--end ({end:g}) must come after --start ({start:g})")
    configs = {name: load_config(name) for name in options.preset_names(presets)}
    if len(configs) > MAX_PRESETS:
        raise ConfigError(f"a plot takes at most {MAX_PRESETS} presets, not {len(configs)}")
    own = [name for config in configs.values() for name in config.outputs]
    rows = list(dict.fromkeys(options.names(outputs) or ["bands", "noise", *own, "speech", "snr_db"]))
    pick = inputs.Pick(channel, reference_channel)

    with inputs.open_input(file, inputs.raw_format(sample_rate, encoding, channels)) as audio:
        pipes = {
            name: Pipeline(
                config,
                outputs=_on_offer(config, rows, list(configs.values())),
                sample_rate=audio.sample_rate,
                analysis_rate=analysis_rate,
                **pick.options,
            )
            for name, config in configs.items()
        }
        waveform, columns = gather(audio, pipes, start, end, pick)

    import matplotlib

    about = f"{audio.sample_rate / 1000:g} kHz, " + ("mono" if audio.channels == 1 else f"{audio.channels} channels")
    with matplotlib.rc_context(STYLE):
        figure = draw(Path(audio.name).name, about, waveform, columns, rows)
        with nullcontext(sys.stdout.buffer) if output == inputs.PIPE else atomic_file(output) as picture:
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


def _on_offer(config: Config, rows: list[str], everyone: list[Config]) -> list[str]:
    """The rows, less those that only other presets give. One that nobody gives stays, for `Pipeline` to refuse."""
    missing = set().union(*map(_written, everyone)) - _written(config) - set(SUPPLIERS)
    return [name for name in rows if name not in missing] or rows


def _written(config: Config) -> set[str]:
    return {name for stage in config.stages for name in stage.writes}
