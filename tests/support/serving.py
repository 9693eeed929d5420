"""A real `streamfront serve` process on a free loopback port.

with Server("--max-streams", "2") as server:
    server.url  # http://127.0.0.1:PORT
    server.stream_url(preset="mfcc")  # ws://127.0.0.1:PORT/v1/stream?preset=mfcc
    server.stop(signal.SIGKILL)
    server.start()  # again, on the same port
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

import httpx
import psutil

SERVE = (sys.executable, "-m", "streamfront_clients", "serve")
START_S = 600  # with no compile cache, on a busy machine


def has_ended(process):
    """Whether a `psutil.Process` is gone, or only waits to be reaped."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Server:
    def __init__(self, *flags, env=None, port=0, command=SERVE):
        self.command, self.port = [*command, *map(str, flags)], port
        self.env = {**os.environ, **(env or {})}
        self.process = None
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")

    @property
    def log(self):
        """All that the server has written, to stdout and stderr."""
        return self._log.read_text()

    def stream_url(self, /, route="stream", **query):
        return f"ws{self.url.removeprefix('http')}/v1/{route}?{urlencode(query, safe=',')}".rstrip("?")

    def start(self, warm=True):
        """Start the process, and wait until it answers. A first start goes on compiling, and `warm` waits for that."""
        with self._log.open("a") as log:
            earlier = len(self.log)
            command = [*self.command, "--port", str(self.port)]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self.env, start_new_session=True
            )
        deadline = time.monotonic() + START_S
        while not (found := re.search(r"ready at (https?://\S+:(\d+))/", self.log[earlier:])):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop(signal.SIGKILL)
                raise RuntimeError(f"the server did not start:\n{self.log}")
            time.sleep(0.02)
        self.url, self.port = found[1], int(found[2])
        while warm and "is compiling its" in self.log[earlier:] and not self._is_warm():
            time.sleep(0.2)
        return self

    def _is_warm(self):
        return httpx.get(f"{self.url}/readyz", verify=False, trust_env=False, timeout=START_S).is_success

    def stop(self, how=signal.SIGTERM):
        """Signal the server, wait for it to end, and give its exit status."""
        if sys.platform == "win32":  # which has no signals to send
            self.process.kill()
        elif self.process.poll() is None:
            if how != signal.SIGKILL:
                self.process.send_signal(how)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return self.process.wait(30)
            os.killpg(self.process.pid, signal.SIGKILL)  # its own group, which holds its workers
        return self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()
