"""Twilio Media Streams, with messages shaped as Twilio's manual shows them."""

import base64
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from starlette.testclient import TestClient
from websockets.sync.client import connect

from streamfront import Frames, extract
from streamfront.audio.resample import resample
from streamfront_server import ServerSettings, create_app
from tests.server.talk import TOKEN, eventually, pieces, rest, say, talking
from tests.serving import Server
from tests.signals import assert_identical

EXAMPLE = Path(__file__).parents[2] / "clients/examples/twilio_calls.py"
PHONE = {"sample_rate": 8000, "analysis_rate": 8000, "encoding": "mulaw"}
CONNECTED = {"event": "connected", "protocol": "Call", "version": "1.0.0"}
STOP = {"event": "stop", "streamSid": "MZ1", "stop": {"accountSid": "AC1", "callSid": "CA1"}}


@pytest.fixture(scope="module")
def mulaw(tmp_path_factory):
    path = tmp_path_factory.mktemp("call") / "call.raw"
    soundfile.write(path, resample(talking() / 32768, 16_000, 8000), 8000, "ULAW")
    return path.read_bytes()


def start(tracks=("inbound",), encoding="audio/x-mulaw", **parameters):
    about = {"streamSid": "MZ1", "accountSid": "AC1", "callSid": "CA1", "tracks": tracks}
    audio = {"encoding": encoding, "sampleRate": 8000, "channels": 1}
    inner = {**about, "customParameters": {"token": TOKEN, **parameters}, "mediaFormat": audio}
    return {"event": "start", "sequenceNumber": "1", "streamSid": "MZ1", "start": inner}


def media(audio, track="inbound", began_ms=5):
    return [
        {
            "event": "media",
            "streamSid": "MZ1",
            "media": {
                "track": track,
                "chunk": str(n + 1),
                "timestamp": str(began_ms + 20 * n),
                "payload": base64.b64encode(packet).decode(),
            },
        }
        for n, packet in enumerate(pieces(audio, 160))
    ]


@pytest.fixture(scope="module")
def example():
    with Server(command=(sys.executable, EXAMPLE), env={"STREAMFRONT_TOKEN": TOKEN}) as running:
        yield running
        assert "Traceback" not in running.log


def call(server, *messages):
    with connect(server.stream_url().replace("stream", "twilio")) as socket:
        say(socket, *messages)
        return rest(socket)


def test_the_example_prints_a_calls_events(example, mulaw):
    digit = {"event": "dtmf", "dtmf": {"track": "inbound_track", "digit": "1"}}
    heard = call(example, CONNECTED, start(preset="vad"), digit, *media(mulaw), STOP)
    assert (heard.messages, heard.close_code) == ([], 1000)
    expected = extract(mulaw, "vad", **PHONE)
    lines = [f"'CA1' inbound {event.type} {event.time:.2f}" for event in expected.events]
    assert lines and "\n".join([*lines, f"'CA1' inbound ended after {len(expected)} frames"]) in example.log


def test_a_call_that_is_cut_off_still_ends(example, mulaw):
    with connect(example.stream_url().replace("stream", "twilio")) as socket:
        say(socket, start(["outbound"]), *media(mulaw[:8000], "outbound"))
    eventually(lambda: "'CA1' outbound ended after" in example.log)


@pytest.mark.parametrize(
    ("messages", "code"),
    [
        ([start(token="wrong")], "unauthorized"),
        ([start(token="")], "unauthorized"),
        (media(bytes(160)), "bad_message"),
        ([bytes(160)], "bad_message"),
        ([start(encoding="audio/l16")], "bad_message"),
        ([start(), start()], "bad_message"),
        ([start(), *media(bytes(160), "outbound")], "bad_message"),
        ([start(preset="pyproject.toml")], "bad_config"),
        ([start(), {"event": "media", "media": {"payload": "?"}}], "bad_audio"),
        ([start(), *media(bytes(160)), *media(bytes(160), began_ms=10**15)], "bad_audio"),
    ],
)
def test_refusals(example, messages, code):
    assert call(example, CONNECTED, *messages).refusal[0] == code


def test_a_server_with_no_callback_says_so(server):
    assert "on_call" in call(server, CONNECTED).refusal[2]


def test_the_callback_gets_each_tracks_frames_and_lost_packets_become_silence(mulaw):
    told = []
    app = create_app(ServerSettings(token=TOKEN), on_call=lambda call, frames: told.append((call, frames)))
    inbound, outbound = media(mulaw), media(mulaw[::-1], "outbound", began_ms=140)
    messages = [message for pair in zip(inbound, outbound, strict=True) for message in pair]
    with TestClient(app) as client, client.websocket_connect("/v1/twilio") as socket:
        for message in (start(["inbound", "outbound"], preset="mfcc", customer="7"), *messages, STOP):
            if message not in inbound[50:55]:
                socket.send_text(json.dumps(message))
        assert socket.receive()["code"] == 1000
    gapped = np.frombuffer(mulaw, np.uint8).copy()
    gapped[50 * 160 : 55 * 160] = 0xFF
    for track, audio in (("inbound", gapped.tobytes()), ("outbound", mulaw[::-1])):
        calls, runs = zip(*[(call, frames) for call, frames in told if call.track == track], strict=True)
        assert_identical(Frames.concatenate(runs), extract(audio, "mfcc", outputs=["features", "speech"], **PHONE))
        assert [call.ended for call in calls] == [False] * (len(calls) - 1) + [True]
        assert (calls[0].call_sid, calls[0].parameters) == ("CA1", {"preset": "mfcc", "customer": "7"})
