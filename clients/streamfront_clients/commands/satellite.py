"""`streamfront satellite`."""

import base64
import logging
import os
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from streamfront.errors import needs_extra
from streamfront_clients.batch import inputs
from streamfront_clients.commands import _options as options
from streamfront_clients.terminal.console import say


def satellite(
    wake: Annotated[
        list[str],
        typer.Option(metavar="WORDS", help="A phrase, built-in word or model. Repeat it to offer Home Assistant more."),
    ] = ["okay_nabu"],
    name: Annotated[str, typer.Option(help="What Home Assistant calls it. Another name is another device.")] = (
        "Streamfront"
    ),
    host: Annotated[str, typer.Option(help="The address to listen on. On loopback, it is not announced.")] = "0.0.0.0",
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 takes any that is free.")] = 6053,
    state_dir: Annotated[
        Path | None, typer.Option(help="Holds its key and settings. Default: ~/.local/state/streamfront/satellite.")
    ] = None,
    device: options.Device = None,
    output_device: Annotated[str | None, typer.Option(help="A loudspeaker, by number or name.")] = None,
    channels: Annotated[int, typer.Option(help="How many channels the device records. Several are an array.")] = 1,
    channel: inputs.Channel = None,
    array: inputs.Array = None,
    reference_channel: Annotated[
        str | None, typer.Option(help="A channel on which the device gives back what it plays.")
    ] = None,
    stereo: Annotated[bool, typer.Option("--stereo", help="Play in stereo, and cancel both loudspeakers.")] = False,
    commands: Annotated[
        list[str],
        typer.Option("--command", "--commands", metavar="WORDS", help="Stops whatever plays. Repeat it for more."),
    ] = ["stop"],
    sensitivity: Annotated[float, typer.Option(help="From 0 to 1: how readily those words are heard.")] = 0.5,
    follow_talker: Annotated[
        bool | None, typer.Option(help="Hear only who said the wake word, or everybody. Default: anybody as near.")
    ] = None,
    pause_ms: Annotated[float, typer.Option(help="The pause that ends a request.")] = 700,
    interrupt_ms: Annotated[float, typer.Option(help="How much speech over a reply interrupts it.")] = 700,
    revise_s: Annotated[float, typer.Option(help="Speech this soon goes on with a request not yet recognised.")] = 2,
    wake_wait_s: Annotated[float, typer.Option(help="How long it waits for a request, or an answer.")] = 8,
    follow_up_s: Annotated[
        float, typer.Option(min=0, max=60, help="How long it listens after a reply that asks nothing.")
    ] = 0,
    duck_db: Annotated[float, typer.Option(help="How far playback is turned down while somebody speaks.")] = 15,
    level_dbfs: Annotated[float | None, typer.Option(help="Bring requests to this level, such as -23.")] = None,
    max_attenuation_db: Annotated[float | None, typer.Option(help="The most that noise is turned down.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log each of the listener's events.")] = False,
) -> None:
    """Be a voice satellite for Home Assistant, which finds it as an ESPHome device.

    It always encrypts. Its key is STREAMFRONT_SATELLITE_KEY, or else is made and printed at the first start.
    """
    import asyncio

    with needs_extra("home-assistant"):
        from streamfront_clients.satellite.device import Satellite
    from streamfront_clients.satellite.storage import KEY_VARIABLE, Storage

    settings: dict[str, Any] = {"device": device, "output_device": output_device, "stereo": stereo}
    settings |= {"channels": channels, "channel": channel, "array": array, "reference_channel": reference_channel}
    settings |= {"commands": commands, "sensitivity": sensitivity, "follow_talker": follow_talker}
    settings |= {"pause_ms": pause_ms, "interrupt_ms": interrupt_ms, "revise_s": revise_s, "wake_wait_s": wake_wait_s}
    settings |= {"duck_db": duck_db, "level_dbfs": level_dbfs, "max_attenuation_db": max_attenuation_db}
    logging.getLogger("streamfront.satellite").setLevel(logging.DEBUG if verbose else logging.INFO)
    storage = Storage(state_dir, name)
    key, is_new = storage.key()
    if is_new:
        print(f"Encryption key: {base64.b64encode(key).decode()}")
    if KEY_VARIABLE not in os.environ:
        say(f"The key that Home Assistant asks for is kept in {storage.key_file}")
    running = Satellite(storage, key, wake, follow_up_s, **settings)

    def ready(port: int) -> None:
        say(f"{name} is ready at {host}:{port}{', and muted' * storage.saved.muted}")

    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    with suppress(KeyboardInterrupt):
        asyncio.run(running.serve(host, port, ready))
