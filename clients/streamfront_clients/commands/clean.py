"""`streamfront clean`."""

from pathlib import Path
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
    str | None,
    typer.Option("--format", "-f", help="wav, flac, ogg, mp3, m4a or opus. Default: the output's suffix, or wav."),
]
Attenuation = Annotated[
    float | None, typer.Option(help="The most that noise is turned down; 0 changes nothing. Default: the preset's.")
]
Level = Annotated[float | None, typer.Option(help="Bring speech to this level, such as -23. Default: leave it.")]
Mono = Annotated[bool, typer.Option("--mono", help="Mix the channels down.")]
KeepFormat = Annotated[bool, typer.Option("--keep-format", help="Keep the input's container, such as FLAC or MP3.")]
Offline = Annotated[
    bool, typer.Option("--offline", help="Listen to the first seconds beforehand, to clean them as deeply as the rest.")
]
Reference = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="What the loudspeaker played, in step within 10 s. Its echo is taken out."),
]


def clean(
    files: inputs.Files,
    preset: Preset = "clean",
    output: Output = None,
    format: Format = None,
    max_attenuation_db: Attenuation = None,
    level_dbfs: Level = None,
    mono: Mono = False,
    keep_format: KeepFormat = False,
    offline: Offline = False,
    reference: Reference = None,
    overwrite: options.Overwrite = False,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
    *,
    audio: inputs.AudioFlags,
) -> None:
    """Take the noise out of audio files, and with a reference the echo too.

    The output keeps the input's rate, length, channels, depth, tags and permissions.
    A bad file is reported and passed over, and the exit status is then 1.
    """
    from streamfront.audio.writers.sound import SOUND_FORMATS
    from streamfront_clients.batch.cleaning import Cleaning
    from streamfront_clients.batch.command import run_task
    from streamfront_clients.batch.jobs import are_several

    several = are_several(files)
    if reference is not None and audio.reference_channel is not None:
        raise ConfigError("give --reference or --reference-channel, not both")
    if reference is not None and several:
        raise ConfigError("--reference belongs to one recording; clean them one by one, or use --reference-channel")
    if output is None and files != [inputs.PIPE]:
        if several:
            raise ConfigError("for several recordings, give -o FOLDER")
        own = Path(files[0]).suffix.lower().removeprefix(".")
        suffix = format or (own if keep_format and own in SOUND_FORMATS else "wav")
        output = f"{inputs.stem(files[0])}-clean.{suffix.lower()}"
    settings = {"max_attenuation_db": max_attenuation_db, "level_dbfs": level_dbfs}
    task = Cleaning(load_config(preset), settings, mono, keep_format, offline, audio, reference)
    run_task(task, files, output=output, format=format, overwrite=overwrite, workers=jobs, quiet=quiet)
