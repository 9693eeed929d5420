"""The socket's shortcut for whole binary messages must agree with the general parser."""

import json
import time

import numpy as np
import pytest
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect

from streamfront import extract

AUDIO = np.random.default_rng(0).bytes(640)


def masked(payload, opcode=Opcode.BINARY, fin=True):
    return Frame(opcode, payload, fin).serialize(mask=True)


def test_a_payload_that_looks_like_a_message_stays_a_payload(server):
    payload = masked(AUDIO)
    header = b"\x82\xfe" + len(payload).to_bytes(2) + bytes(4)  # a mask of zeros leaves the payload as it is
    check(server, [masked(AUDIO), header, payload, masked(AUDIO)], AUDIO + payload + AUDIO)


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
    np.testing.assert_array_equal(np.float32(rows), extract(audio, "cochleagram")["features"])
