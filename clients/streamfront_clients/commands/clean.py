"""`streamfront clean`."""

import os
from typing import Annotated

import typer

from streamfront import ConfigError, load_config
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options

Preset = Annotated[
    str, typer.Option("--preset", "--config", "-p", help="clean for ears, clean-asr for a recogniser, or a config.")
]
Output = Annotated[
    str | None,
    typer.Option("--output", "-o", help="A file, a folder, or - for a pipe. Default: NAME-clean.wav, in this folder."),
]
Format = Annotated[
    str | None, typer.Option("--format", "-f", help="wav, flac or ogg. Default: the output's suffix, or else wav.")
]
Attenuation = Annotated[
    float | None, typer.Option(help="The most that noise is turned down; 0 changes nothing. Default: the preset's.")
]
Reference = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="What the loudspeaker played, from the same moment on. Its echo is taken out."),
]


def clean(
    files: inputs.Files,
    preset: Preset = "clean",
    output: Output = None,
    format: Format = None,
    max_attenuation_db: Attenuation = None,
    channel: inputs.Channel = None,
    reference_channel: inputs.ReferenceChannel = None,
    reference: Reference = None,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
    sample_rate: inputs.SampleRate = None,
    encoding: inputs.Encoding = None,
    channels: inputs.Channels = None,
) -> None:
    """Take the noise out of audio files, and with a reference the echo too.

    The output is mono, at the input's rate and length. A bad file is reported and passed over, and the exit status is
    then 1.
    """
    from streamfront_clients.batch.cleaning import Cleaning
    from streamfront_clients.batch.command import run_task

    several = len(files) > 1 or os.path.isdir(files[0])
    if reference is not None and reference_channel is not None:
        raise ConfigError("give --reference or --reference-channel, not both")
    if reference is not None and several:
        raise ConfigError("--reference belongs to one recording; clean them one by one, or use --reference-channel")
    if output is None and files != [inputs.PIPE]:
        if several:
            raise ConfigError("for several recordings, give -o FOLDER")
        output = f"{inputs.stem(files[0])}-clean.{(format or 'wav').lower()}"
    raw = inputs.raw_format(sample_rate, encoding, channels)
    task = Cleaning(load_config(preset), max_attenuation_db, inputs.Pick(channel, reference_channel), reference, raw)
    run_task(task, files, raw, output=output, format=format, workers=jobs, quiet=quiet)
