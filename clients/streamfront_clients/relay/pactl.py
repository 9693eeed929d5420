"""Asks PulseAudio or PipeWire about its devices, and changes them, through the program `pactl`."""

import os
import re
import shutil
import subprocess

from streamfront import MicrophoneError
from streamfront.errors import printable

_PATIENCE_S = 5


def start(*arguments: str) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C does not end it."""
    if not (program := shutil.which("pactl")):
        raise MicrophoneError(
            "--virtual needs PulseAudio or PipeWire, and pactl from pulseaudio-utils; "
            "elsewhere, install a loopback device and name it with --to"
        )
    english, pipe = {**os.environ, "LC_ALL": "C"}, subprocess.PIPE
    return subprocess.Popen([program, *arguments], stdout=pipe, stderr=pipe, env=english, start_new_session=True)


def run(*arguments: str) -> str:
    with start(*arguments) as process:
        try:
            output, errors = (text.decode(errors="replace") for text in process.communicate(timeout=_PATIENCE_S))
        except subprocess.TimeoutExpired:
            process.kill()
            raise MicrophoneError("the sound server does not answer; restart it") from None
    if process.returncode:
        raise MicrophoneError(f"pactl {arguments[0]} failed: {printable(errors.strip())}")
    return output


def numbers(kind: str) -> dict[str, str]:
    """The number of each of the server's "sources" or "sinks", by its name."""
    return {name: number for number, name in re.findall(r"^(\d+)\t([^\t]+)", run("list", "short", kind), re.MULTILINE)}


def defaults() -> tuple[str | None, str | None]:
    """The server's default source, and the monitor of its default sink."""
    found = dict(re.findall(r"^Default (Source|Sink): ([^@\n].*)$", run("info"), re.MULTILINE))
    return found.get("Source"), f"{found['Sink']}.monitor" if "Sink" in found else None
