"""`streamfront stream`."""

import io
import itertools
import os
import shlex
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from streamfront import ConfigError, StreamfrontError
from streamfront.audio.decoding.folders import SUFFIXES
from streamfront.audio.devices.microphone import Microphone
from streamfront.audio.pcm import Chunk
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options
from streamfront_clients.terminal.console import say
from streamfront_clients.terminal.signals import orderly_signals

Url = Annotated[str, typer.Argument(help="The server, such as ws://127.0.0.1:8000, or a stream's whole URL.")]
File = Annotated[str | None, typer.Argument(help="An audio file, or - for a pipe. Default: the microphone.")]
Preset = Annotated[
    str | None, typer.Option("--preset", "--config", "-p", help="A preset's name, or a TOML or JSON config.")
]
Output = Annotated[str | None, typer.Option("--output", "-o", help="A file, or - for a pipe. Default: print CSV.")]
Token = Annotated[str | None, typer.Option(envvar="STREAMFRONT_TOKEN", help="The server's token, if it has one.")]


def stream(
    url: Url,
    file: File = None,
    preset: Preset = None,
    output: Output = None,
    format: options.FeatureFormat = None,
    outputs: options.Outputs = None,
    analysis_rate: Annotated[int | None, typer.Option(help="The rate at which audio is analysed, in Hz.")] = None,
    device: options.Device = None,
    token: Token = None,
    retry_s: Annotated[float, typer.Option(min=0, help="How long to try to resume a broken stream.")] = 60,
    overwrite: options.Overwrite = False,
    *,
    audio: inputs.AudioFlags,
) -> None:
    """Send a file or the microphone to a server, and write the features that come back.

    Ctrl-C ends a recording. An option that is left out comes from the URL, or else has the library's default.
    """
    from streamfront.audio.writers import open_writer
    from streamfront.audio.writers.kaldi import scp_line
    from streamfront_clients.batch.destination import choose_destination
    from streamfront_clients.batch.features import Features
    from streamfront_clients.batch.jobs import Job
    from streamfront_clients.remote.client import Client

    if "://" not in url and (url == inputs.PIPE or os.path.isfile(url) or Path(url).suffix.lower() in SUFFIXES):
        example = f"streamfront stream ws://127.0.0.1:8000 {shlex.quote(url)}"
        raise ConfigError(f"the server's URL comes before the file, as in: {example}")
    destination = choose_destination(output, format, Features.formats, several=False, printed=Features.printed)
    destination = replace(destination, overwrite=overwrite)
    is_live = file in (None, inputs.PIPE)
    job = Job(file or inputs.PIPE, "audio" if file is None else inputs.stem(file))
    destination.spare([job])
    path = destination.file_for(job)
    audio.check_source(file, device)

    if file == inputs.PIPE and sys.stdin:  # Python aborts at exit if a thread is waiting on a buffered stdin
        sys.stdin = io.TextIOWrapper(io.FileIO(sys.stdin.fileno(), closefd=False))

    failure = None
    with ExitStack() as stack:
        interrupted = stack.enter_context(orderly_signals(reading_a_pipe=is_live))
        chunks: Iterable[Chunk]
        if file is None:
            recorded = audio.recorded(analysis_rate or 16_000)
            shape = {"sample_rate": recorded.sample_rate, "channels": recorded.channels}
            microphone = stack.enter_context(Microphone(device, **shape))
            chunks = itertools.takewhile(lambda _: not interrupted.is_set(), microphone)
        else:
            opened = stack.enter_context(audio.open(file))
            chunks, shape = opened.blocks(), {"sample_rate": opened.sample_rate, "channels": opened.channels}
        settings: dict[str, Any] = {"outputs": options.names(outputs), "analysis_rate": analysis_rate, **shape}
        client = stack.enter_context(Client(url, preset, token=token, retry_s=retry_s, **settings | audio.picked))
        writer = stack.enter_context(
            open_writer(path or sys.stdout.buffer, destination.format.name, key=job.key, overwrite=overwrite)
        )
        writer.write(client.received())
        if file is None:
            say(f"Sending {microphone.device.name}; Ctrl-C ends it.")
        try:
            for frames in client.stream(chunks):
                writer.write(frames)
        except StreamfrontError as error:
            if not is_live:
                raise
            failure = error  # live audio cannot be sent again, so what came of it is kept
    if file is None and microphone.lost_samples:
        say(f"warning: {microphone.lost_samples:,} samples were lost, and sent as silence")
    if path and destination.index:
        with destination.open(destination.index) as index:
            index.write(scp_line(job.key, path, 0))
    if path:
        say(f"Wrote {writer.count:,} frames to {path}")
    if failure:
        raise failure
