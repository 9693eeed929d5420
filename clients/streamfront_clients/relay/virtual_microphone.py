"""A virtual microphone on PulseAudio or PipeWire: a null sink to play into, and a source that remaps its monitor."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamfront import MicrophoneError
from streamfront_clients.relay import pactl

SOURCE, SINK = "streamfront", "streamfront_relay"

_OWNER = "streamfront.pid"


@contextmanager
def virtual_microphone(sample_rate: int) -> Iterator[None]:
    """It exists within the block. Call `remove_leftovers` first."""
    mono, owner = [f"rate={sample_rate}", "channels=1", "channel_map=mono"], f"{_OWNER}={os.getpid()}"
    sink = f"sink_name={SINK}", f"sink_properties='device.description=streamfront-relay {owner}'"
    source = f"source_name={SOURCE}", f"source_properties='device.description=streamfront {owner}'"
    try:
        try:  # PulseAudio's would otherwise begin with a block of 2 s
            pactl.run("load-module", "module-null-sink", *sink, *mono, "norewinds=1")
        except MicrophoneError:  # a server that lacks the option
            pactl.run("load-module", "module-null-sink", *sink, *mono)
        pactl.run("load-module", "module-remap-source", f"master={SINK}.monitor", *source, *mono[1:])
        yield
    finally:
        with suppress(MicrophoneError):  # the server has gone, and they with it
            remove_leftovers()


def remove_leftovers() -> None:
    """Remove what this relay made, or one that was killed."""
    listed = re.findall(rf"^(\d+)\t.*{_OWNER}=(\d+)", pactl.run("list", "short", "modules"), re.MULTILINE)
    for module, pid in reversed(listed):
        with suppress(FileNotFoundError, ProcessLookupError):
            if int(pid) != os.getpid() and b"relay" in Path("/proc", pid, "cmdline").read_bytes():
                raise MicrophoneError(f"another relay, process {pid}, has the virtual microphone; stop it first")
        pactl.run("unload-module", module)
