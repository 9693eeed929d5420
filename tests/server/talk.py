"""The protocol as an outside program would speak it, from its reference page and with no help from streamfront."""

import asyncio
import contextlib
import json
import struct
import time
from dataclasses import dataclass, field

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from websockets.asyncio.client import connect as async_connect
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.support.signals import syllables, white

TOKEN = "s3cret/tökén+="
BEARER = {"Authorization": f"Bearer {TOKEN}".encode()}
END = {"type": "end"}
PATIENCE_S = 30


def talking(repeats=2):
    """16-bit audio at 16 kHz with a bout of speech, and then a pause, in each two seconds."""
    bout = np.concatenate([syllables(1.25), white(0.75, 0.001, seed=1)])
    return (np.tile(bout, repeats) * 32767).astype("<i2")


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def opened(server, headers=None, **query):
    """A socket, which shows the token unless it is given other headers.

    It reads nothing while a send waits. So send it less than the buffers hold, or use `talk`.
    """
    return connect(server.stream_url(**query), **_options(headers))


def _options(headers):
    shown = {"Authorization": BEARER["Authorization"].decode("latin-1")} if headers is None else headers
    return {"additional_headers": shown, "max_queue": None, "max_size": None, "open_timeout": PATIENCE_S}


def say(socket, *messages):
    with contextlib.suppress(ConnectionClosed):
        for message in messages:
            socket.send(json.dumps(message) if isinstance(message, dict) else message)


def hear(socket):
    return json.loads(socket.recv(PATIENCE_S))


@dataclass
class Transcript:
    messages: list = field(default_factory=list)
    close_code: int = 0

    def add(self, data):
        self.messages.append(json.loads(data) if isinstance(data, str) else _unpack(data, self.of("ready")[-1]))

    def of(self, *types):
        return [message for message in self.messages if message["type"] in types]

    @property
    def refusal(self):
        """The error's code, the close code, and the error's text."""
        assert self.messages[-1]["type"] == "error", [message["type"] for message in self.messages]
        return self.messages[-1]["code"], self.close_code, self.messages[-1]["message"]

    def assert_gives(self, expected):
        runs, index = self.of("frames"), expected.start
        for run in runs:
            assert run["start"] == index
            index += len(next(iter(run["signals"].values())))
        for name in expected:
            rows = np.concatenate([run["signals"][name] for run in runs])
            np.testing.assert_array_equal(rows, expected[name].astype(np.float64), err_msg=name, strict=True)
        events = [(event["type"], event["time"]) for event in self.of("speech_start", "speech_end")]
        assert events == [(event.type, event.time) for event in expected.events]


def rest(socket, transcript=None):
    """All that the server says from here to its close."""
    transcript = transcript or Transcript()
    try:
        while True:
            transcript.add(socket.recv(PATIENCE_S))
    except ConnectionClosed as closed:
        transcript.close_code = closed.rcvd.code if closed.rcvd else 1006
    return transcript


def talk(server, *messages, headers=None, offers=None, **query):
    """Say all of this, and give the answers. It reads while it sends, so that neither side can block the other."""

    async def converse():
        socket = await async_connect(server.stream_url(**query), subprotocols=offers, **_options(headers))
        transcript = Transcript()
        with contextlib.suppress(ConnectionClosed):
            for message in messages:
                await socket.send(json.dumps(message) if isinstance(message, dict) else message)
        with contextlib.suppress(ConnectionClosed):
            async for data in socket:
                transcript.add(data)
        transcript.close_code = socket.close_code
        return transcript

    return asyncio.run(asyncio.wait_for(converse(), 4 * PATIENCE_S))


def _unpack(data, ready):
    magic, version, count, start, input_bytes = struct.unpack_from("<3sBIQQ", data)
    assert (magic, version) == (b"SFB", 1)
    values, signals = np.frombuffer(data, "<f4", offset=24).astype(np.float64), {}
    for signal in ready["signals"]:
        rows, values = np.split(values, [count * (signal["size"] or 1)])
        signals[signal["name"]] = rows.reshape(count, -1) if signal["size"] else rows
    assert not len(values)
    return {"type": "frames", "start": start, "input_bytes": input_bytes, "signals": signals}


http = httpx.Client(timeout=PATIENCE_S, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))


def metric(server, name, **labels):
    families = text_string_to_metric_families(http.get(f"{server.url}/metrics", headers=BEARER).text)
    samples = [sample for family in families for sample in family.samples]
    return sum(sample.value for sample in samples if sample.name == f"streamfront_{name}" and sample.labels == labels)


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it did not come about"
        time.sleep(0.02)
