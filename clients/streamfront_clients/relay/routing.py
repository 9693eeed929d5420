"""Keeps a relay's streams on their devices.

A sound server moves a stream when its default device changes, or when the stream's own is removed. The relay could then
record itself, cancel the person as an echo, or play the microphone aloud.
"""

import os
import re
import select
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from streamfront import MicrophoneError
from streamfront.audio import input_devices
from streamfront_clients.relay import pactl
from streamfront_clients.relay.virtual_microphone import SINK, SOURCE

_OWN_SOURCES = SOURCE, f"{SINK}.monitor"
_LABEL = f"streamfront.relay.{os.getpid()}"


class Routing:
    """The sound server's device for each of the roles "microphone", "reference" and "output".

    A reference that is not named is the default loudspeaker, whichever that is.
    """

    def __init__(self, microphone: str | None, reference: str | None) -> None:
        self._sources, (default, monitor) = pactl.numbers("sources"), pactl.defaults()
        if not default:
            raise MicrophoneError("the sound server has no microphone; plug one in and start again")
        self.microphone, self._follows_default = microphone or default, not reference
        self.reference = reference or (monitor if monitor != self.microphone else None)  # it would cancel itself
        named = {"microphone": self.microphone, "reference": self.reference}
        self._devices = {role: name if name in self._sources else default for role, name in named.items()}
        self._devices["output"] = SINK
        self._failure: MicrophoneError | None = None

    @contextmanager
    def port(self, role: str, name: str | None) -> Iterator[str | None]:
        """Gives the PortAudio device to open for a role, within the block. `name` is the server's or PortAudio's."""
        through_server = "pulse" if "pulse" in {device.name for device in input_devices()} else "default"
        variables = dict.fromkeys(("PULSE_SOURCE", "PULSE_SINK"), self._devices[role])
        # Under a name of its own, the server does not remember a move for every other Python program.
        variables["PULSE_PROP_OVERRIDE"] = f"application.name=streamfront-{role} {_LABEL}={role}"
        before = dict(os.environ)
        os.environ.update(variables)
        try:
            yield through_server if name in (*self._sources, SINK) else name
        finally:
            for variable in variables:
                del os.environ[variable]
            os.environ.update(before)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Within the block, a thread puts back any stream that moves. Start the output first."""
        if not _streams("sink-input"):
            raise MicrophoneError(
                "PortAudio does not reach the sound server; install ALSA's PulseAudio plug-in, with "
                "`sudo apt install libasound2-plugins` or `sudo dnf install alsa-plugins-pulseaudio`"
            )
        with pactl.start("subscribe") as events:
            assert events.stdout
            thread = threading.Thread(target=self._watch, args=(events.stdout.fileno(),), daemon=True)
            thread.start()
            try:
                yield
            finally:
                events.kill()
                thread.join()

    def check(self) -> None:
        """Raises `MicrophoneError` once a device has gone."""
        if self._failure:
            raise self._failure

    def _watch(self, events: int) -> None:
        try:
            while not select.select([events], [], [], 0)[0]:
                self._mend()  # its own visits are events, so this ends once the subscription has begun
            self._mend()
            while news := os.read(events, 1 << 16):
                if re.search(rb" on (server|sink|source)", news):
                    self._mend()
            raise MicrophoneError("the sound server has stopped; start it, and then the relay, again")
        except MicrophoneError as error:
            self._failure = error

    def _mend(self) -> None:
        sources, sinks, devices = pactl.numbers("sources"), pactl.numbers("sinks"), self._devices
        if not (sources.keys() >= {*_OWN_SOURCES} and SINK in sinks):
            raise MicrophoneError(f"the virtual microphone {SOURCE!r} was removed; start the relay again")
        if self._follows_default:
            _, monitor = pactl.defaults()
            if monitor in sources and monitor not in (*_OWN_SOURCES, devices["microphone"]):
                devices["reference"] = monitor
        for kind, numbers in ("source-output", sources), ("sink-input", sinks):
            for stream, on, role in _streams(kind):
                if devices[role] not in numbers:
                    remedy = "plug it in and start again" + ", or give --reference none" * (role == "reference")
                    raise MicrophoneError(f"the {role}, {devices[role]}, has gone; {remedy}")
                if on != numbers[devices[role]]:
                    with suppress(MicrophoneError):  # the stream or its device has just gone, which is another event
                        pactl.run(f"move-{kind}", stream, devices[role])


def _streams(kind: str) -> list[tuple[str, str, str]]:
    """The number, the device's number and the role of each of this process's streams of one kind."""
    pattern = rf'#(\d+)\n.*?^\t(?:Source|Sink): (\d+)$.*^\t\t{_LABEL} = "(\w+)"'
    entries = pactl.run("list", f"{kind}s").split("\n\n")
    return [found for entry in entries for found in re.findall(pattern, entry, re.DOTALL | re.MULTILINE)]
