"""Twilio Media Streams, with messages shaped as Twilio's manual shows them."""

import base64
import io
import json
import queue
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from starlette.testclient import TestClient
from websockets.sync.client import connect

from streamfront import Frames, Listener, extract
from streamfront.audio.resample import resample
from streamfront_server import ServerSettings, create_app
from tests.server.talk import TOKEN, eventually, pieces, rest, say, talking
from tests.stages.echo.calls import PAIR, echo_taken_for_speech, interrupted
from tests.stages.voice.scenes import scene
from tests.support import needs
from tests.support.serving import Server
from tests.support.signals import assert_identical
from tests.turns.scenes import plain, types
from tests.wake.recordings import HEY_JARVIS, REQUEST

EXAMPLE = Path(__file__).parents[3] / "clients/examples/twilio_calls.py"
PHONE = {"sample_rate": 8000, "analysis_rate": 8000, "encoding": "mulaw"}
BOTH, SECOND = ["inbound", "outbound"], b"\xff" * 8000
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


def key(digit):
    return {"event": "dtmf", "streamSid": "MZ1", "dtmf": {"track": "inbound_track", "digit": digit}}


def in_time(*tracks):
    """Several tracks' packets, in the order in which Twilio would send them."""
    return sorted((packet for track in tracks for packet in track), key=lambda m: int(m["media"]["timestamp"]))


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
    heard = call(example, CONNECTED, start(preset="vad"), key("1"), *media(mulaw), STOP)
    assert (heard.messages, heard.close_code) == ([], 1000)
    expected = extract(mulaw, "vad", **PHONE)
    lines = [f"'CA1' inbound {event.type} {event.time:.2f}" for event in expected.events]
    assert lines and "\n".join([*lines, f"'CA1' inbound ended after {len(expected)} frames"]) in example.log
    assert "'CA1' inbound pressed '1'" in example.log


def test_the_examples_twiml_keeps_the_call_up():
    twiml = ElementTree.fromstring(re.search("<Response>.*</Response>", EXAMPLE.read_text(), re.DOTALL)[0])
    assert [verb.tag for verb in twiml] == ["Start", "Dial"]
    assert twiml.find("Start/Stream").get("url").endswith("/v1/twilio")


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
        ([start(reference_track="outbound")], "bad_request"),
        ([start(BOTH, reference_track="inbound")], "bad_request"),
        ([start(preset="pyproject.toml")], "bad_config"),
        ([start(), {"event": "media", "media": {"payload": "?"}}], "bad_audio"),
        ([start(), *media(bytes(160)), *media(bytes(160), began_ms=10**15)], "bad_audio"),
    ],
)
def test_refusals(example, messages, code):
    assert call(example, CONNECTED, *messages).refusal[0] == code


def test_a_server_with_no_callback_says_so(server):
    assert "on_call" in call(server, CONNECTED).refusal[2]


class Exchange:
    """An application, and all that its callbacks are told."""

    def __init__(self, **settings):
        self.told, self.keys, self.events = [], [], queue.Queue()
        app = create_app(ServerSettings(**settings), on_call=self._on_call, on_dtmf=lambda *key: self.keys.append(key))
        self.client = TestClient(app)

    def _on_call(self, call, frames):
        self.told.append((call, frames))
        for event in frames.events:
            self.events.put(event.type)

    def call(self, *messages, url="/v1/twilio", headers=None):
        """The server's first message, which is its close if all is well. A function among the messages is called."""
        self.told, self.keys, self.events = [], [], queue.Queue()
        with self.client.websocket_connect(url, headers=headers or {}) as socket:
            for message in (CONNECTED, *messages, STOP):
                message() if callable(message) else socket.send_text(json.dumps(message))
            return socket.receive()

    def frames(self, track):
        return Frames.concatenate(frames for call, frames in self.told if call.track == track)

    def times(self, track):
        """The track's events, on the call's clock."""
        runs = [(call, frames) for call, frames in self.told if call.track == track]
        return [call.offset_s + event.time for call, frames in runs for event in frames.events]


@pytest.fixture(scope="module")
def exchange():
    with (running := Exchange(token=TOKEN)).client:
        yield running


def test_the_callback_gets_each_tracks_frames_and_lost_packets_become_silence(exchange, mulaw):
    inbound, outbound = media(mulaw), media(mulaw[::-1], "outbound", began_ms=140)
    messages = in_time(inbound[:50], inbound[55:], outbound)
    assert exchange.call(start(BOTH, preset="mfcc", customer="7"), *messages)["code"] == 1000
    gapped = np.frombuffer(mulaw, np.uint8).copy()
    gapped[50 * 160 : 55 * 160] = 0xFF
    for track, audio in (("inbound", gapped.tobytes()), ("outbound", mulaw[::-1])):
        assert_identical(exchange.frames(track), extract(audio, "mfcc", outputs=["features", "speech"], **PHONE))
        calls = [call for call, _ in exchange.told if call.track == track]
        assert [call.ended for call in calls] == [False] * (len(calls) - 1) + [True]
        assert (calls[0].call_sid, calls[0].parameters) == ("CA1", {"preset": "mfcc", "customer": "7"})


def test_a_track_that_pauses_gets_its_speech_end_while_the_other_goes_on(exchange, mulaw):
    before, steady = mulaw[:8000], mulaw * 10  # the first is cut off in mid-word
    messages = in_time(media(before, "outbound", 0), media(mulaw, "outbound", 36_000), media(steady, "inbound", 0))
    assert exchange.call(start(BOTH, preset="vad"), *messages)["code"] == 1000
    assert_identical(exchange.frames("inbound"), extract(steady, "vad", **PHONE))
    assert_identical(exchange.frames("outbound"), extract(before + SECOND * 35 + mulaw, "vad", **PHONE))
    for call, frames in exchange.told:
        if call.track == "inbound":
            now = frames.times[-1]
        elif "speech_end" in [event.type for event in frames.events]:
            break
    assert 1 < now < 2


def test_a_lone_track_that_pauses_gets_its_speech_end_too(exchange, mulaw):
    def wait_for_the_end():
        assert [exchange.events.get(timeout=30) for _ in range(2)] == ["speech_start", "speech_end"]

    before = mulaw[:8000]
    exchange.call(start(preset="vad"), *media(before, began_ms=0), wait_for_the_end, *media(mulaw, began_ms=3000))
    assert_identical(exchange.frames("inbound"), extract(before + SECOND * 2 + mulaw, "vad", **PHONE))

    # If the packets were only held up, none is dropped, and the call's clock stays true.
    packets, whole = media(mulaw, began_ms=0), extract(mulaw, "vad", **PHONE)
    exchange.call(start(preset="vad"), *packets[:50], wait_for_the_end, *packets[50:])
    assert 0 < len(exchange.frames("inbound")) - len(whole) < 70
    assert exchange.times("inbound")[-2:] == pytest.approx([event.time for event in whole.events[-2:]], abs=0.1)


def test_tracks_that_begin_apart_share_a_clock_and_keep_their_own(exchange, mulaw):
    messages = in_time(media(mulaw * 4, "inbound", 0), media(mulaw, "outbound", 10_000))
    exchange.call(start(BOTH, preset="vad"), *messages)
    own = [event.time for event in extract(mulaw, "vad", **PHONE).events]
    assert own and [event.time for event in exchange.frames("outbound").events] == own
    assert exchange.times("outbound") == pytest.approx([10 + time for time in own])


def test_a_long_gap_costs_a_minute_of_silence_and_the_clock_stays_true(exchange, mulaw):
    assert (
        exchange.call(start(preset="vad"), *media(mulaw, began_ms=0), *media(mulaw, began_ms=3_600_000))["code"] == 1000
    )
    expected = extract(mulaw + SECOND * 60 + mulaw, "vad", **PHONE)
    assert_identical(exchange.frames("inbound"), expected)
    assert exchange.times("inbound")[-1] == pytest.approx(3600 + expected.events[-1].time - 64)


def test_keys_are_passed_on_and_marks_and_a_track_that_never_begins_do_no_harm(exchange, mulaw):
    packets, mark = media(mulaw, began_ms=500), {"event": "mark", "mark": {"name": "greeting"}}
    assert exchange.call(start(BOTH), key("*"), *packets[:50], key("7"), mark, *packets[50:])["code"] == 1000
    assert [(call.track, digit, time) for call, digit, time in exchange.keys] == [
        ("inbound", "*", 0),
        ("inbound", "7", 1.5),
    ]
    assert [(call.ended, len(frames)) for call, frames in exchange.told if call.track == "outbound"] == [(True, 0)]


@pytest.fixture(scope="module")
def echoing(tmp_path_factory):
    """A caller who cuts in over the echo of the outbound track: both tracks, interleaved."""
    path = tmp_path_factory.mktemp("call") / "both.raw"
    soundfile.write(path, interrupted(8000), 8000, "ULAW")
    return path.read_bytes()


def test_the_outbound_track_is_the_inbound_ones_reference_if_the_call_asks(exchange, echoing):
    heard, played, outputs = echoing[::2], echoing[1::2], ["speech", "echo_delay_ms"]
    messages = in_time(media(heard), media(played, "outbound"))
    exchange.call(start(BOTH, preset="vad", reference_track="outbound", outputs=",".join(outputs)), *messages)
    assert_identical(exchange.frames("inbound"), extract(echoing, "vad", outputs=outputs, **PHONE, **PAIR))
    assert_identical(exchange.frames("outbound"), extract(played, "vad", **PHONE))
    assert exchange.times("inbound") and not echo_taken_for_speech(exchange.times("inbound"))
    exchange.call(start(BOTH, preset="vad"), *messages)
    assert_identical(exchange.frames("inbound"), extract(heard, "vad", **PHONE))
    assert echo_taken_for_speech(exchange.times("inbound"))


def test_a_reference_may_start_late_pause_and_stop_while_the_caller_loses_packets(exchange, echoing):
    inbound, outbound = media(echoing[::2]), media(echoing[1::2], "outbound")
    messages = in_time(inbound[:70], inbound[110:], outbound[20:150], outbound[190:280])
    exchange.call(start(BOTH, preset="vad", reference_track="outbound"), *messages, key("5"))
    sent = np.frombuffer(echoing, np.uint8).reshape(-1, 160, 2).copy()
    sent[70:110, :, 0] = sent[:20, :, 1] = sent[150:190, :, 1] = sent[280:, :, 1] = 0xFF
    assert_identical(exchange.frames("inbound"), extract(sent.tobytes(), "vad", **PHONE, **PAIR))
    assert exchange.keys[0][2] == pytest.approx(6.005)


def test_a_caller_with_a_reference_gets_speech_end_when_both_tracks_pause(exchange, mulaw):
    def wait_for_the_end():
        assert [exchange.events.get(timeout=30) for _ in range(2)] == ["speech_start", "speech_end"]

    messages = in_time(media(mulaw[:8000]), media(SECOND[:7000], "outbound"))
    opening = start(BOTH, preset="vad", reference_track="outbound")
    assert exchange.call(opening, *messages, wait_for_the_end)["code"] == 1000


def test_signatures_are_checked_as_twilios_own_library_makes_them():
    signer = needs.module("twilio.request_validator").RequestValidator

    def answer(exchange, url, auth_token="account", **parameters):
        headers = {"X-Twilio-Signature": signer(auth_token).compute_signature(url, {})} if url else {}
        said = exchange.call(start(**parameters), url="ws://speech.example:8443/v1/twilio", headers=headers)
        return said.get("code") or json.loads(said["text"])["message"]

    with (direct := Exchange(token=TOKEN, twilio_auth_token="account")).client:
        for url in ("wss://speech.example:8443/v1/twilio", "wss://speech.example/v1/twilio/"):
            assert answer(direct, url) == 1000
            assert "does not fit" in answer(direct, url, "forged") and not direct.told
            assert "token is wrong" in answer(direct, url, token="wrong")
        assert "does not fit" in answer(direct, "wss://other.example/v1/twilio")
        assert "needs Twilio's signature" in answer(direct, None)
    public = "wss://example.com/speech/v1/twilio"
    with (proxied := Exchange(token=TOKEN, twilio_auth_token="account", twilio_url=public)).client:
        assert answer(proxied, public) == 1000
        assert "does not fit" in answer(proxied, "wss://speech.example/v1/twilio")


@pytest.mark.parametrize("wake", ["hey_jarvis", "jarvis=hey jarvis"])
def test_a_listener_hears_the_caller_and_the_application_steers_it(wake):
    needs.module("pymicro_wakeword")
    talk = scene(0.8, HEY_JARVIS, 0.2, REQUEST, 3.2, REQUEST, 1.2)[0]
    soundfile.write(file := io.BytesIO(), resample(talk, 16_000, 8000), 8000, "ULAW", format="RAW")
    options = {"wake": wake, "commands": "next song", "sensitivity": 0.6, "pause_ms": 500}
    listener, expected, told = Listener(sample_rate=8000, encoding="mulaw", **options), [], []
    for packet in pieces(file.getvalue(), 160):
        expected += (events := listener.push(packet))
        listener.replying |= any(event.type == "turn_end" for event in events)

    def on_turn(call, event):
        told.append(event)
        call.listener.replying |= event.type == "turn_end"

    exchange = Exchange()
    exchange.client = TestClient(create_app(ServerSettings(token=TOKEN), on_turn=on_turn))
    with exchange.client:
        packets = in_time(media(file.getvalue()), media(SECOND, "outbound"))
        parameters = {name: str(value) for name, value in options.items()}
        assert exchange.call(start(BOTH, **parameters), *packets)["code"] == 1000
        assert "unknown wake word" in exchange.call(start(wake="/etc/model.tflite"))["text"]
    assert plain(told) == plain(expected + listener.flush())
    assert types(told) == "wake start pause end start interruption pause end"
