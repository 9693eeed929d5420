"""`streamfront listen`."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from streamfront import ConfigError, Event, load_config
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.devices.microphone import Microphone
from streamfront.presets import DEFAULT_PRESET
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options

if TYPE_CHECKING:
    from streamfront_clients.terminal.monitor import Monitor
    from streamfront_clients.terminal.turns import TurnMonitor

_REDRAW_S = 0.06


def listen(
    recording: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A file to show at its own pace, or - for a pipe.")
    ] = None,
    preset: options.Preset = DEFAULT_PRESET,
    wake: Annotated[
        list[str],
        typer.Option(metavar="NAME", help="Show turns, after this wake word or model file. Repeat it for more."),
    ] = [],
    turns: Annotated[bool, typer.Option("--turns", help="Show turns, with no wake word.")] = False,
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
    from streamfront_clients.terminal.monitor import Monitor
    from streamfront_clients.terminal.screen import Screen
    from streamfront_clients.terminal.turns import TurnMonitor, TurnScreen, described

    def watch(rate: int, **picked: Any) -> Monitor | TurnMonitor:
        if not (wake or turns):
            return Monitor(config, rate, analysis_rate, **picked)
        from streamfront import Listener

        return TurnMonitor(Listener(config, wake=wake, sample_rate=rate, analysis_rate=analysis_rate, **picked))

    config = load_config(preset)
    if recording is not None and file is not None:
        raise ConfigError("give FILE or --file, not both")
    file = file if recording is None else recording
    audio.check_source(file, device)
    with ExitStack() as stack:
        chunks: Iterable[NDArray[np.float32]]
        if file is None:
            monitor = watch(analysis_rate, **audio.options)  # first, since it may take a while to compile
            chunks = microphone = stack.enter_context(Microphone(device, sample_rate=analysis_rate))
            name = f"{microphone.device.name}, {microphone.device_rate} Hz"
        else:
            opened = stack.enter_context(audio.open(file))
            monitor = watch(opened.sample_rate, **audio.options)
            chunks, name = _paced(opened, audio), f"{Path(opened.name).name}, {opened.sample_rate} Hz"
        steps = _run(monitor, chunks, seconds)
        with suppress(KeyboardInterrupt):
            if isinstance(monitor, TurnMonitor):
                title = ", ".join(Path(word).name for word in wake) or "always awake"
                if not _draw(steps, TurnScreen(monitor, title, name)):
                    for event in itertools.chain.from_iterable(steps):
                        print(described(event), flush=True)
            elif not _draw(steps, Screen(monitor, Path(preset).name, name)):
                _report(steps, monitor)
    print(f"heard {monitor.time:.1f} s; {monitor.lost_samples:,} samples lost", file=sys.stderr)


def _paced(file: AudioFile, audio: inputs.AudioFlags) -> Iterator[NDArray[np.float32]]:
    due = time.monotonic()
    for block in audio.blocks(file, length=file.sample_rate // 50):
        due += len(block) / file.sample_rate
        time.sleep(max(due - time.monotonic(), 0))
        yield block


def _run(
    monitor: Monitor | TurnMonitor, chunks: Iterable[NDArray[np.float32]], seconds: float | None
) -> Iterator[list[Any]]:
    for chunk in chunks:
        monitor.lost_samples = chunks.lost_samples if isinstance(chunks, Microphone) else 0
        yield monitor.push(chunk)
        if seconds is not None and monitor.time >= seconds:
            break
    yield monitor.flush()


def _draw(steps: Iterator[object], screen: Any) -> bool:
    """Run the full-screen display, if the output is a terminal that can show one."""
    from rich.console import Console
    from rich.live import Live

    console = Console()
    if not sys.stdout.isatty() or console.is_dumb_terminal:
        return False
    with Live(screen, console=console, screen=True, auto_refresh=False) as live:
        due = 0.0
        for _ in steps:
            if (began := time.monotonic()) >= due:
                live.refresh()
                # A slow terminal gets fewer pictures, and the audio keeps its pace.
                due = began + max(_REDRAW_S, 2 * (time.monotonic() - began))
    return True


def _report(steps: Iterator[list[Event]], monitor: Monitor) -> None:
    """One line for each event, and the meters once a second."""
    due = 1
    for events in steps:
        for event in events:
            print(f"{event.time:7.2f} s  {event.type}", flush=True)
        if monitor.time >= due:
            due = int(monitor.time) + 1
            snr = "-" if monitor.snr_db is None else f"{monitor.snr_db:.0f} dB"
            meters = f"level {monitor.level_db:.0f} dBFS  noise {monitor.noise_db:.0f} dBFS  SNR {snr}"
            print(
                f"{monitor.time:7.2f} s  {meters}  lost {monitor.lost_samples}  {monitor.warning}".rstrip(), flush=True
            )
