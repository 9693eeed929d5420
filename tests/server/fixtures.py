"""Servers that the tests of the service and of its clients share."""

import re
import sys
from pathlib import Path

import pytest

from tests.server.talk import TOKEN
from tests.support.serving import Server


def capped(running):
    """On Linux, whatever the tests send must fit in 400 MiB more than the start took, and five minutes of CPU."""
    if sys.platform == "linux":
        import resource

        pid = running.process.pid
        used = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
        resource.prlimit(pid, resource.RLIMIT_DATA, (used + (400 << 20),) * 2)
        resource.prlimit(pid, resource.RLIMIT_CPU, (300, 300))
    return running


@pytest.fixture(scope="session")
def server():
    """A server with the default settings. No test may make it log a traceback."""
    with Server() as running:
        yield capped(running)
        assert "Traceback" not in running.log, running.log[-3000:]


@pytest.fixture(scope="session")
def strict():
    """A server with a token and tight limits, some from flags and some from the environment."""
    limits = {"max-message-bytes": 65536, "max-upload-bytes": 200_000, "max-upload-s": 8, "max-result-bytes": 400_000}
    limits |= {"max-streams": 3, "max-uploads": 1, "idle-s": 2, "min-sample-rate": 8000, "max-sample-rate": 48_000}
    sites = {"allowed-origins": "https://friend.example", "allowed-hosts": "speech.example"}
    variables = {"TOKEN": TOKEN, "MAX_CHANNELS": 2, "MAX_MAGNITUDE": 2, "MAX_STAGES": 13, "MAX_BANDS": 40}
    variables |= {"MAX_WINDOW_MS": 9000, "MAX_STREAMS": 100, "MAX_STATE_BYTES": 100_000, "MAX_COST": 5e7}
    flags = [f"--{name}={value}" for name, value in (limits | sites).items()]
    with Server(*flags, env={f"STREAMFRONT_{name}": str(value) for name, value in variables.items()}) as running:
        yield capped(running)
        assert "Traceback" not in running.log
