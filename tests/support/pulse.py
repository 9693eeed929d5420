"""A real PortAudio microphone and loudspeaker without hardware: a private PulseAudio that records what it plays.

PortAudio finds its devices once, as it loads, so whatever records runs in a process of its own with `Pulse.env`.
"""

import ctypes.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import numpy as np

from tests.support import needs

_ALSA_ORDER = "front-left", "front-right", "rear-left", "rear-right", "front-center", "lfe"


def without_devices(folder):
    """An environment in which PortAudio finds nothing until a PulseAudio runs in this folder."""
    if sys.platform != "linux" or not ctypes.util.find_library("portaudio"):
        needs.missing("needs PortAudio on Linux")
    (folder / "alsa.conf").write_text("pcm.default { type pulse }\n")
    return {
        **os.environ,
        "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
        "PULSE_SERVER": f"unix:{folder}/socket",
        "PULSE_COOKIE": str(folder / "cookie"),
        "PULSE_RUNTIME_PATH": str(folder),
        "PULSE_STATE_PATH": str(folder),
    }


def result(process):
    """What a program printed, as JSON."""
    output, errors = process.communicate(timeout=180)
    assert process.returncode == 0, errors
    return json.loads(output)


class Pulse:
    """Use it in a `with` block. Its one device, the default, is named `default`."""

    def __init__(self, channels=1):
        self._channels = channels
        self._map = "mono" if channels == 1 else ",".join(_ALSA_ORDER[:channels])

    def __enter__(self):
        needs.program("paplay")
        needs.program("pulseaudio")
        self._folder = tempfile.TemporaryDirectory()  # pytest's own paths are too long for a socket
        self.env, self._players = without_devices(Path(self._folder.name)), []
        return self.plug_in()

    def plug_in(self):
        """Start the server, or start it again after `unplug`."""
        folder, program = self._folder.name, "pulseaudio"
        modules = [
            f"module-native-protocol-unix socket={folder}/socket auth-anonymous=1",
            f"module-null-sink sink_name=room rate=48000 channels={self._channels} channel_map={self._map} norewinds=1",
        ]
        options = ["-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm=yes"]
        self._server = self._start(program, *options, *(f"--load={module}" for module in modules))
        deadline = time.monotonic() + 20
        while self._start("pactl", "set-default-source", "room.monitor").wait():
            assert self._server.poll() is None and time.monotonic() < deadline, "PulseAudio did not start"
            time.sleep(0.05)
        return self

    def __exit__(self, *_):
        for process in (*self._players, self._server):
            process.kill()
            process.wait()
        self._folder.cleanup()

    def play(self, path):
        self._players.append(self._start("paplay", "--device=room", str(path)))
        return self._players[-1]

    def play_channels(self, path):
        """Each of the file's channels reaches the room's of the same number, and no other."""
        self._players.append(self._start("paplay", "--device=room", f"--channel-map={self._map}", str(path)))
        return self._players[-1]

    def wait_for_sound(self, seconds=0.1):
        """Until the room has had this much sound in all."""
        heard = 0
        for is_loud in self._tenths():
            if (heard := heard + is_loud) >= 10 * seconds:
                return

    def wait_for_silence(self, seconds):
        """Until the room has been silent for this long."""
        quiet = 0
        for is_loud in self._tenths():
            if (quiet := 0 if is_loud else quiet + 1) >= 10 * seconds:
                return

    def unplug(self):
        self._server.kill()

    def hang(self):
        self._server.send_signal(signal.SIGSTOP)

    def python(self, source, *arguments):
        """Start a program that can record. Its output comes through pipes, as text."""
        return self.script("-c", textwrap.dedent(source), *arguments)

    def script(self, *arguments):
        command = [sys.executable, "-u", *map(str, arguments)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self._players.append(subprocess.Popen(command, env=self.env, text=True, **pipes))
        return self._players[-1]

    def _tenths(self):
        """Whether there is sound, for each tenth of a second from now, by the room's own clock."""
        command = ["parec", "--raw", "--format=float32le", "--rate=8000", "--channels=1", "--latency-msec=50"]
        with subprocess.Popen(command, env=self.env, stdout=subprocess.PIPE) as recorder:
            try:
                for _ in range(1200):
                    yield np.abs(np.frombuffer(recorder.stdout.read(3200), "<f4")).max() > 0.01
            finally:
                recorder.kill()
        raise TimeoutError("the room did not change in two minutes")

    def _start(self, *command):
        return subprocess.Popen(command, env=self.env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
