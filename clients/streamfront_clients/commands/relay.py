"""`streamfront relay`."""

import signal
import sys
from contextlib import ExitStack, closing, nullcontext, suppress
from typing import Annotated, Any

import typer

from streamfront import ConfigError
from streamfront_clients.batch.inputs import Array, Channel, MaxEchoDelay
from streamfront_clients.commands import _options as options
from streamfront_clients.commands.clean import Attenuation, Level, Preset
from streamfront_clients.terminal.console import say
from streamfront_clients.terminal.signals import orderly_signals

Virtual = Annotated[
    bool, typer.Option("--virtual", help="On PulseAudio or PipeWire, make the microphone 'streamfront' to play into.")
]
To = Annotated[str | None, typer.Option(help="Or play into this device, such as a loopback cable.")]
Reference = Annotated[
    str | None,
    typer.Option(help="A device that records the loudspeaker, or none. With --virtual, the default is its monitor."),
]


def relay(
    virtual: Virtual = False,
    to: To = None,
    device: options.Device = None,
    channels: Annotated[int, typer.Option(help="How many of the microphone's channels to record.")] = 1,
    channel: Channel = None,
    array: Array = None,
    reference: Reference = None,
    preset: Preset = "clean",
    max_attenuation_db: Attenuation = None,
    level_dbfs: Level = None,
    max_echo_delay_ms: MaxEchoDelay = None,
    sample_rate: Annotated[int, typer.Option(help="The rate to work at, in Hz.")] = 48_000,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this much audio.")] = None,
) -> None:
    """Clean the microphone into another device, live, so that any program can record from it.

    With --virtual, --device and --reference may also name a source of the sound server.
    """
    from streamfront import Cleaner, Microphone
    from streamfront.audio.devices.microphone import Loopback
    from streamfront.audio.reference.columns import appended
    from streamfront.core.audio_format import ChannelChoice
    from streamfront_clients.relay import virtual_microphone as pulse
    from streamfront_clients.relay.route import Output, cleaned
    from streamfront_clients.relay.routing import Routing

    if virtual == (to is not None):
        raise ConfigError("give either --virtual, or --to and a device from `streamfront devices`")
    recorded, routing = ChannelChoice.among({"channel": channel, "array": array}).applied_to(channels), None
    if virtual:
        pulse.remove_leftovers()
        routing = Routing(device, reference)
        device, reference, to = routing.microphone, routing.reference, pulse.SINK
    reference = None if reference == "none" else reference
    cleaner = Cleaner(
        preset,
        max_attenuation_db=max_attenuation_db,
        level_dbfs=level_dbfs,
        sample_rate=sample_rate,
        max_echo_delay_ms=max_echo_delay_ms,
        channel=recorded.channel,
        array=array,
        **appended(2 if reference else 0, channels),
    )

    def opened(kind: Any, role: str, name: str | None, **options: Any) -> Any:
        with routing.port(role, name) if routing else nullcontext(name) as port:
            return stack.enter_context(closing(kind(port, sample_rate=sample_rate, **options)))

    heard = 0
    with ExitStack() as stack:
        stack.enter_context(orderly_signals(reading_a_pipe=False))
        if sys.platform != "win32":  # its terminal was closed
            signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
        microphone = opened(Microphone, "microphone", device, buffer_s=1, channels=channels)
        loopback = opened(Loopback, "reference", reference, buffer_s=1) if reference else None
        if virtual:
            stack.enter_context(pulse.virtual_microphone(sample_rate))
        output = opened(Output, "output", to)
        if routing:
            stack.enter_context(routing.watched())
        target = f"the microphone {pulse.SOURCE!r}" if virtual else output.device.name
        echo = f", less the echo of {reference}," if reference else ""
        say(f"Cleaning {device or microphone.device.name}{echo} into {target}. Ctrl-C ends it.")
        with suppress(KeyboardInterrupt):
            for samples in cleaned(microphone, loopback, cleaner):
                if routing:
                    routing.check()
                output.play(samples)
                heard += len(samples)
                if seconds is not None and heard >= seconds * sample_rate:
                    break
        gaps = output.buffer.gaps
    say(f"relayed {heard / sample_rate:.1f} s; {microphone.lost_samples:,} samples lost, and {gaps} gaps in the output")
