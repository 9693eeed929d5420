"""Our WebSocket layer: what it needs of uvicorn, and that its shortcut for audio agrees with the parser."""

import inspect
import json
import time

import numpy as np
import pytest
from uvicorn.protocols.websockets.auto import AutoWebSocketsProtocol
from uvicorn.server import ServerState
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect

from streamfront import extract
from streamfront_server.runtime.websocket import WebSocketProtocol
from tests.server.talk import opened, rest

AUDIO = np.random.default_rng(0).bytes(640)


def masked(payload, opcode=Opcode.BINARY, fin=True):
    return Frame(opcode, payload, fin).serialize(mask=True)


def test_uvicorn_asks_of_a_websocket_class_what_ours_offers():
    theirs, ours = (inspect.signature(kind).parameters for kind in (AutoWebSocketsProtocol, WebSocketProtocol))
    remedy = "uvicorn has changed; bring runtime/websocket.py in line with its own class"
    assert [name for name in theirs if not name.startswith("_")] == [*ours], remedy
    assert hasattr(AutoWebSocketsProtocol, "shutdown") and {"connections", "tasks"} <= {*vars(ServerState())}, remedy


def test_text_that_is_not_utf8_closes_the_socket_by_that_name(server):
    with opened(server) as client:
        client.socket.sendall(masked(b"\xff\xfe", Opcode.TEXT))
        assert rest(client).close_code == 1007


@pytest.mark.parametrize("size", [80, 640])
def test_a_payload_that_looks_like_a_message_stays_a_payload(server, size):
    payload = masked(AUDIO[:size])
    header = masked(payload)[: -len(payload) - 4] + bytes(4)  # a mask of zeros leaves the payload as it is
    check(server, [masked(AUDIO), header, payload, masked(AUDIO)], AUDIO + payload + AUDIO)


def test_lengths_of_one_byte_and_of_two(server):
    parts = [AUDIO[:size] for size in (640, 1, 124, 125, 126, 127, 128, 0, 1)]
    check(server, [*map(masked, parts)], b"".join(parts))


@pytest.mark.parametrize(
    "reads",
    [
        [masked(AUDIO), masked(b'{"type":"keepalive"}', Opcode.TEXT), masked(AUDIO)],
        [masked(AUDIO, fin=False), masked(b"", Opcode.PING), masked(AUDIO[:2], Opcode.CONT), masked(AUDIO[2:])],
        [masked(AUDIO[:200]) + masked(AUDIO[200:]), masked(AUDIO)],
    ],
    ids=["text between", "fragments", "two in a read"],
)
def test_other_frames_between_whole_messages_keep_their_order(server, reads):
    check(server, reads, 2 * AUDIO)


def check(server, reads, audio):
    with connect(server.stream_url(preset="cochleagram")) as client:
        client.recv()
        for data in reads:
            client.socket.sendall(data)
            time.sleep(0.05)  # so that each is a read of its own
        client.send('{"type": "end"}')
        rows = [row for text in client for row in json.loads(text).get("signals", {}).get("features", [])]
    np.testing.assert_array_equal(np.float32(rows), extract(audio, "cochleagram", sample_rate=16_000)["features"])
