"""What the tests of the page and of its client share."""

import contextlib
import socket
from pathlib import Path

import streamfront_clients

SAMPLE = Path(streamfront_clients.__file__).with_name("web") / "sample.wav"
OTHER_HOST = "speech.test"
"""A name that the browser maps to loopback, but does not trust as it does localhost."""
TIMEOUT_MS = 60_000
TOKEN = "s3cret+/ é?&="

KEEP_SOCKETS = """{
  window.sockets = [];
  window.WebSocket = class extends WebSocket {
    constructor(url, protocols) {
      super(window.detour ?? url, protocols);
      sockets.push(this);
    }
  };
}"""


def running(server):
    """The server, started again if an earlier test left it stopped."""
    return server if server.process.poll() is None else server.start()


@contextlib.contextmanager
def cut_off(page):
    """Close the page's connection, and send its new ones to a port of ours on which nothing listens."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        page.evaluate(f"window.detour = 'ws://127.0.0.1:{deaf.getsockname()[1]}'; sockets.at(-1).close()")
        yield
        page.evaluate("window.detour = null")
