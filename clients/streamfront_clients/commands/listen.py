"""`streamfront listen`."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from streamfront import ConfigError, load_config
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.devices.microphone import Microphone
from streamfront.presets import DEFAULT_PRESET
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options


def listen(
    recording: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A file to show at its own pace, or - for a pipe.")
    ] = None,
    preset: options.Preset = DEFAULT_PRESET,
    wake: Annotated[
        list[str],
        typer.Option(
            metavar="WORDS", help="Show turns, after this phrase, built-in word or model. Repeat it for more."
        ),
    ] = [],
    commands: Annotated[
        list[str],
        typer.Option(
            "--command", "--commands", metavar="WORDS", help="Show turns, and this command. Repeat it for more."
        ),
    ] = [],
    sensitivity: Annotated[
        float, typer.Option(help="From 0 to 1: how readily wake words and commands are heard.")
    ] = 0.5,
    turns: Annotated[bool, typer.Option("--turns", help="Show turns, with no wake word.")] = False,
    outputs: Annotated[str | None, typer.Option(help="The signal to draw, such as phones.")] = None,
    device: options.Device = None,
    file: Annotated[str | None, typer.Option(help="The same as FILE.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this much audio.")] = None,
    analysis_rate: options.AnalysisRate = 16_000,
    *,
    audio: inputs.AudioFlags,
) -> None:
    """Watch the microphone live: cochleagram, features, noise, SNR and speech; or an assistant's turns.

    When its output is not a terminal, it prints lines of text.
    """
    from streamfront import Listener
    from streamfront_clients.terminal.monitor import Monitor
    from streamfront_clients.terminal.screen import Screen
    from streamfront_clients.terminal.turns import TurnMonitor, TurnScreen

    def watch(**stream: Any) -> Monitor | TurnMonitor:
        settings = {"analysis_rate": analysis_rate, **stream}
        if view is Screen:
            return Monitor(config, outputs=options.names(outputs), **settings)
        return TurnMonitor(Listener(config, wake=wake, commands=commands, sensitivity=sensitivity, **settings))

    config, view = load_config(preset), TurnScreen if wake or commands or turns else Screen
    title = ", ".join(Path(name).name.partition("=")[0] for name in ([preset] if view is Screen else wake))
    if outputs and view is TurnScreen:
        raise ConfigError("--outputs is for the picture of the sound; leave out --wake, --command and --turns")
    if recording is not None and file is not None:
        raise ConfigError("give FILE or --file, not both")
    file = file if recording is None else recording
    audio.check_source(file, device)
    with ExitStack() as stack:
        chunks: Iterable[NDArray[np.float32]]
        if file is None:
            shape = {"sample_rate": analysis_rate, "channels": audio.recorded(analysis_rate).channels}
            monitor = watch(**shape, **audio.picked)  # first, since it may take a while to compile
            chunks = microphone = stack.enter_context(Microphone(device, **shape))
            name = f"{microphone.device.name}, {microphone.device_rate} Hz"
        else:
            opened = stack.enter_context(audio.open(file))
            if view is TurnScreen:
                audio = replace(audio, array=opened.chosen(audio.choice).for_listener().array)
            monitor = watch(**opened.stream_options(audio.choice))
            chunks, name = _paced(opened, audio), f"{Path(opened.name).name}, {opened.sample_rate} Hz"
        with suppress(KeyboardInterrupt):
            view(monitor, title or "always awake", name).show(_run(monitor, chunks, seconds))
    print(f"heard {monitor.time:.1f} s; {monitor.lost_samples:,} samples lost", file=sys.stderr)


def _paced(file: AudioFile, audio: inputs.AudioFlags) -> Iterator[NDArray[np.float32]]:
    due = time.monotonic()
    for block in audio.blocks(file, length=file.sample_rate // 50):
        due += len(block) / file.sample_rate
        time.sleep(max(due - time.monotonic(), 0))
        yield block


def _run(monitor: Any, chunks: Iterable[NDArray[np.float32]], seconds: float | None) -> Iterator[list[Any]]:
    for chunk in chunks:
        monitor.lost_samples = chunks.lost_samples if isinstance(chunks, Microphone) else 0
        yield monitor.push(chunk)
        if seconds is not None and monitor.time >= seconds:
            break
    yield monitor.flush()
