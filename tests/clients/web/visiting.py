"""What the tests of the page and of its client share."""

import contextlib
import socket
from pathlib import Path

import numpy as np

import streamfront_clients
from tests.support import needs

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
PIXELS = """(signal) => {
  const canvas = document.querySelector(`[data-signal=${signal}] canvas`);
  const { data } = canvas.getContext("2d").getImageData(canvas.width - 20, 0, 20, canvas.height);
  return Array.from({ length: data.length / 4 }, (_, i) => data[4 * i] + data[4 * i + 1] + data[4 * i + 2]).join(" ");
}"""
DRAWN = """(columns) => {
  const canvas = document.querySelector("[data-signal=bands] canvas");
  return canvas?.getContext("2d").getImageData(canvas.width - columns, 0, 1, 1).data[3];
}"""
KEEP_MEDIA = """{
  const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
  navigator.mediaDevices.getUserMedia = async (wanted) => (window.media = await open(wanted));
}"""


def expect(page, selector):
    return needs.module("playwright.sync_api").expect(page.locator(selector))


def wait_for_frames(page, count=20):
    page.wait_for_function(DRAWN, arg=count, polling=30)


def brightness(page, name):
    """The newest 20 columns of a heat map, with the lowest row first."""
    return np.array(page.evaluate(PIXELS, name).split(), float).reshape(-1, 20)[::-1]


def visit(page, url):
    page.goto(url)
    expect(page, "#preset").to_have_value("robust-2")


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
