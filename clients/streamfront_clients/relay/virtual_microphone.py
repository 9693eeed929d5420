"""A virtual microphone on PulseAudio or PipeWire: a null sink to play into, and a source that remaps its monitor."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamfront import MicrophoneError
from streamfront.audio.devices.portaudio import input_devices
from streamfront.errors import printable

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
            _pactl("load-module", "module-null-sink", *sink, *mono, "norewinds=1")
        except MicrophoneError:  # a server that lacks the option
            _pactl("load-module", "module-null-sink", *sink, *mono)
        _pactl("load-module", "module-remap-source", f"master={SINK}.monitor", *source, *mono[1:])
        yield
    finally:
        with suppress(MicrophoneError):  # the server has gone, and they with it
            remove_leftovers()


def remove_leftovers() -> None:
    """Remove what this relay made, or one that was killed."""
    listed = re.findall(rf"^(\d+)\t.*{_OWNER}=(\d+)", _pactl("list", "short", "modules"), re.MULTILINE)
    for module, pid in reversed(listed):
        with suppress(FileNotFoundError, ProcessLookupError):
            if int(pid) != os.getpid() and b"relay" in Path("/proc", pid, "cmdline").read_bytes():
                raise MicrophoneError(f"another relay, process {pid}, has the virtual microphone; stop it first")
        _pactl("unload-module", module)


def default_devices() -> tuple[str, str | None]:
    """The server's default source, and the monitor of its default sink if it has one."""
    defaults = dict(re.findall(r"^Default (Source|Sink): ([^@\n].*)$", _pactl("info"), re.MULTILINE))
    if "Source" not in defaults:
        raise MicrophoneError("the sound server has no microphone; plug one in and start again")
    return defaults["Source"], f"{defaults['Sink']}.monitor" if "Sink" in defaults else None


def sources() -> list[str]:
    return [line.split("\t")[1] for line in _pactl("list", "short", "sources").splitlines()]


@contextmanager
def server_device(name: str) -> Iterator[str]:
    """Gives the PortAudio device which, if it is opened within the block, is this source or sink of the server."""
    known = {device.name for device in input_devices()}
    before, variables = dict(os.environ), ("PULSE_SOURCE", "PULSE_SINK")
    os.environ.update(dict.fromkeys(variables, name))
    try:
        yield "pulse" if "pulse" in known else "default"
    finally:
        for variable in variables:
            del os.environ[variable]
        os.environ.update(before)


def check_routing() -> None:
    """Make sure that our audio goes to the virtual microphone, and not to the loudspeakers."""
    [number] = re.findall(rf"^(\d+)\t{SINK}\t", _pactl("list", "short", "sinks"), re.MULTILINE)
    if not re.search(rf"^\d+\t{number}\t", _pactl("list", "short", "sink-inputs"), re.MULTILINE):
        raise MicrophoneError(
            "PortAudio does not reach the sound server; install ALSA's PulseAudio plug-in, with "
            "`sudo apt install libasound2-plugins` or `sudo dnf install alsa-plugins-pulseaudio`"
        )


def _pactl(*arguments: str) -> str:
    if not (program := shutil.which("pactl")):
        raise MicrophoneError(
            "--virtual needs PulseAudio or PipeWire, and pactl from pulseaudio-utils; "
            "elsewhere, install a loopback device and name it with --to"
        )
    english = {**os.environ, "LC_ALL": "C"}
    done = subprocess.run([program, *arguments], capture_output=True, env=english, start_new_session=True, check=False)
    if done.returncode:
        raise MicrophoneError(f"pactl {arguments[0]} failed: {printable(done.stderr.decode(errors='replace').strip())}")
    return done.stdout.decode(errors="replace")
