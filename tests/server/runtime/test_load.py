"""Clients that send too much or read too little, and the counts that an operator sees."""

import asyncio
import contextlib
import os
import re
import signal
import socket as sockets
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from websockets.asyncio.client import connect

from tests.server.talk import BEARER, END, eventually, hear, metric, opened, rest, say, talk, talking
from tests.support import needs
from tests.support.serving import Server

MIB = 1 << 20


def memory(server):
    status = Path(f"/proc/{server.process.pid}/status")
    if not status.exists():
        needs.missing("needs /proc")
    return int(re.search(r"VmRSS:\s*(\d+)", status.read_text())[1]) << 10


def deaf_socket(server, query=""):
    """A client that has shaken hands, and will never read."""
    line = sockets.create_connection(("127.0.0.1", server.port))
    head = f"GET /v1/stream?{query} HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    keys = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\nAuthorization: "
    line.sendall((head + keys).encode() + BEARER["Authorization"] + b"\r\n\r\n")
    assert line.recv(12) == b"HTTP/1.1 101"
    return line


def frame(opcode, payload):
    length = bytes([0x80 | len(payload)]) if len(payload) < 126 else b"\xfe" + len(payload).to_bytes(2)
    return bytes([0x80 | opcode]) + length + bytes(4) + payload


AUDIO_FRAME = frame(2, talking(1).tobytes())


@pytest.mark.parametrize("query", ["preset=fbank", "preset=fbank&format=binary"])
def test_a_client_that_never_reads_is_not_read_from(server, query):
    before = memory(server)
    with deaf_socket(server, query) as line:
        line.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(4000):  # two hours, which would give a gigabyte of JSON
                line.sendall(AUDIO_FRAME)
        assert memory(server) - before < 20 * MIB
        assert talk(server, bytes(3200), END).close_code == 1000
    eventually(lambda: metric(server, "streams") == 0)


def test_a_client_that_never_reads_loses_its_place(strict):
    before = metric(strict, "refusals_total", code="idle")
    with deaf_socket(strict) as line:
        line.settimeout(0.5)
        with contextlib.suppress(TimeoutError):
            for _ in range(4000):
                line.sendall(AUDIO_FRAME)
        eventually(lambda: metric(strict, "refusals_total", code="idle") == before + 1)
        assert metric(strict, "streams") == 0


def test_pongs_do_not_pile_up(server):
    with deaf_socket(server) as line, pytest.raises(ConnectionError):
        for _ in range(500):
            line.sendall(frame(9, bytes(125)) * 1000)


@pytest.mark.parametrize("size", [2, 640, MIB])
def test_others_take_their_turns_beside_a_flood(server, size):
    """Counted in turns and not in seconds: a neighbour has many answers within one backlog."""
    count = {2: 30_000, 640: 10_000, MIB: 110}[size]  # the last is an hour
    audio, before = np.resize(talking(), size // 2).tobytes(), memory(server)

    async def flood():
        async with connect(server.stream_url(format="binary"), compression=None) as socket:

            async def send():
                for _ in range(count):
                    await socket.send(audio)
                await socket.send('{"type": "end"}')

            sending = asyncio.create_task(send())
            last = [message[:20] async for message in socket][-1]
            await sending
            return last

    ending, turns, most = [], 0, 0
    with opened(server, preset="cochleagram") as neighbour:
        say(neighbour, bytes(3200))
        assert [hear(neighbour)["type"], hear(neighbour)["type"]] == ["ready", "frames"]
        (flooding := threading.Thread(target=lambda: ending.append(asyncio.run(flood())))).start()
        while flooding.is_alive():
            say(neighbour, bytes(640))
            assert hear(neighbour)["type"] == "frames" and neighbour.ping().wait(30)
            turns, most = turns + 1, max(most, memory(server))
    assert ending == ['{"type":"done"}']
    assert turns >= 10 and most - before < 20 * MIB


def test_a_stream_takes_little_memory(server):
    before = memory(server)
    with ExitStack() as stack:
        for _ in range(100):
            say(socket := stack.enter_context(opened(server, format="binary")), bytes(32_000))
            assert hear(socket)["type"] == "ready" and socket.recv(30).startswith(b"SFB")
        assert memory(server) - before < 100 * MIB / 4


def test_metrics_add_up_over_workers_and_forget_a_dead_one():
    def pids(event):
        return {int(pid) for pid in re.findall(rf'"pid": (\d+), "event": "{event}"', pair.log)}

    with Server("--workers", 2) as pair, ExitStack() as stack:
        eventually(lambda: len(pids("started")) == 2)
        first, second = pids("started")
        held = []
        for paused in (first, second):  # so that the other one takes the streams
            os.kill(paused, signal.SIGSTOP)
            try:
                assert talk(pair, bytes(48_000), END).close_code == 1000
                assert talk(pair, "").refusal[0] == "bad_message"
                held.append(stack.enter_context(opened(pair)))
                assert hear(held[-1])["type"] == "ready"
            finally:
                os.kill(paused, signal.SIGCONT)
        assert pids("stream") == {first, second}
        assert (metric(pair, "streams"), metric(pair, "streams_opened_total")) == (2, 6)
        assert metric(pair, "audio_seconds_total") == pytest.approx(3)
        assert metric(pair, "processing_delay_seconds_count") == 2
        assert metric(pair, "refusals_total", code="bad_message") == 2

        os.kill(second, signal.SIGKILL)
        assert rest(held[0]).close_code == 1006
        eventually(lambda: metric(pair, "streams") == 1)
        assert metric(pair, "audio_seconds_total") == pytest.approx(3)
        assert pair.stop() == 0
        farewell = rest(held[1])
        assert (farewell.messages[-1]["type"], farewell.close_code) == ("snapshot", 1012)
