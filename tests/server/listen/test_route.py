"""The conversation on /v1/listen, against the library's listener as the truth."""

import asyncio
import base64
import contextlib
import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from starlette.testclient import TestClient

from streamfront import ConfigError, Listener, Phrase
from streamfront.protocol import ServiceError
from streamfront.protocol import listen as wire
from streamfront.turns.timings import TurnTimings
from streamfront.wake import microwakeword
from streamfront_server import ServerSettings, create_app
from streamfront_server.listen import listeners
from streamfront_server.listen.route import ListenSession
from streamfront_server.runtime.place import Place
from streamfront_server.runtime.wake_words import WakeWords
from streamfront_server.runtime.warmup import warm_up
from streamfront_server.runtime.worker import Worker
from tests.server.listen.scenes import COMMANDS, DRIVEN, DRIVING, TALK, driven, expected, stretches
from tests.server.stream.browsers import blobs, decoded_packets, opus_packets
from tests.server.talk import END, http, metric, pieces, talk
from tests.support import needs
from tests.turns.scenes import requests, run, types
from tests.wake.recordings import REPLY

SNAPSHOT, FIRST_REQUEST = {"type": "snapshot"}, TALK[:72_000]


@pytest.fixture(autouse=True)
def engine():
    needs.module("pymicro_wakeword")


def listen(server, *messages, **query):
    return talk(server, *messages, route="listen", **query)


def played(samples, rate):
    return {"type": "played", "audio": base64.b64encode(samples.astype("<i2")).decode(), "sample_rate": rate}


def script(commands=COMMANDS):
    return [m for audio, command in stretches(commands) for m in [*pieces(audio.tobytes(), 6401), command] if m]


def assert_gives(messages, events):
    found = [message for message in messages if "time" in message]
    assert [(m["type"], m["time"], m.get("word"), m.get("reason")) for m in found] == [
        (event.type, event.time, event.word, event.reason) for event in events
    ]
    for message, utterance in zip(found, (event.utterance for event in events), strict=True):
        assert ("audio" in message) == (bool(utterance) or message["type"] == "turn_audio")
        if utterance:
            audio, rate = soundfile.read(io.BytesIO(base64.b64decode(message["audio"])))
            assert (message["start"], message["end"], rate) == (utterance.start, utterance.end, 16_000)
            np.testing.assert_allclose(audio, utterance.audio, atol=2**-16, rtol=0)


def test_it_gives_the_librarys_events_and_obeys_commands_where_they_come(server):
    before = metric(server, "audio_seconds_total")
    heard = listen(server, *script(), {"type": "ping"}, END, wake="alexa")
    assert types(expected()) == "wake start pause end start interruption pause end"
    assert_gives(heard.messages, expected())
    ready, *_, pong, done = heard.messages
    assert (ready["wake"], ready["state"], ready["audio"]["sample_rate"]) == (["alexa"], "asleep", 16_000)
    assert (pong["input_bytes"], done, heard.close_code) == (TALK.nbytes, {"type": "done"}, 1000)
    assert metric(server, "audio_seconds_total") - before == pytest.approx(len(TALK) / 16_000)


def test_a_snapshot_within_a_turn_continues_it_whatever_its_size(server):
    query = {"sample_rate": 16_000, "channels": 2, "reference_channel": 1, "push_to_talk": True}
    audio = np.c_[TALK, 0 * TALK][:100_000]
    first = listen(server, {"type": "start_turn"}, audio[:90_000].tobytes(), SNAPSHOT, END, **query)
    [snapshot] = first.of("snapshot")
    assert len(json.dumps(snapshot)) > 1 << 20 and snapshot["commands"] == 1
    second = listen(server, {**snapshot, "type": "restore"}, audio[90_000:].tobytes(), {"type": "end_turn"}, END)
    assert second.of("ready")[1]["state"] == "speaking"
    events = run(Listener(**query), audio, [(0, Listener.start_turn), (100_000 / 16_000, Listener.end_turn)])
    assert_gives(first.of("turn_start") + second.messages, events)


def test_coded_audio_and_a_command_that_comes_before_its_format_is_known(server):
    needs.module("av")
    packets = opus_packets(FIRST_REQUEST)
    events = run(Listener(wake="alexa", sample_rate=48_000), decoded_packets(packets))
    assert types(events) == "wake start pause end"
    assert_gives(listen(server, *packets, END, wake="alexa", encoding="opus").messages, events)
    heard = listen(server, {"type": "replying"}, *blobs("firefox-webm"), END)
    assert heard.of("interruption") and heard.of("turn_end")[0]["start"] == pytest.approx(0.95, abs=0.4)


def test_the_url_takes_a_preset_and_the_cleaners_option(server):
    heard = listen(server, FIRST_REQUEST.tobytes(), END, preset="fbank", max_attenuation_db=0, pause_ms=1500)
    [request], [message] = requests(run(Listener("fbank", pause_ms=1500), FIRST_REQUEST)), heard.of("turn_end")
    np.testing.assert_array_equal(np.float32(message["frames"]["signals"]["features"]), request.frames["features"])
    audio = soundfile.read(io.BytesIO(base64.b64decode(message["audio"])), dtype="int16")[0]
    assert np.abs(audio - FIRST_REQUEST[round(request.audio_start * 16_000) :][: len(audio)]).max() <= 1


@pytest.mark.parametrize(
    ("query", "messages", "code", "words"),
    [
        ({"wake": "hey_jarvs"}, [], "bad_config", "did you mean 'hey_jarvis'"),
        ({"wake": "hey toastxr"}, [], "bad_config", "dictionary lacks 'toastxr'"),
        ({"wake": "hey"}, [], "bad_config", "too short"),
        ({"wake": "~\0/x"}, [], "bad_config", "unknown wake word"),
        ({"wake": "hey toaster " * 9}, [], "bad_config", "80 characters"),
        ({"wake": "alexa", "commands": ",".join(["stop"] * 16)}, [], "over_limit", "max_phrases"),
        ({"commands": "a=" + "a " * 2000}, [], "over_limit", "4,000"),
        ({"wake": "alexa", "sensitivity": 2}, [], "bad_config", "sensitivity"),
        ({"wake": "alexa", "push_to_talk": True}, [], "bad_config", "push_to_talk"),
        ({"pause": 1}, [], "bad_request", "did you mean 'pause_ms'"),
        ({"pause_ms": -1}, [], "bad_config", "pause_ms"),
        ({"max_ms": 600_000}, [], "over_limit", "max_restore_bytes"),
        ({}, [{"type": "timings", "max_ms": 600_000}], "over_limit", "max_restore_bytes"),
        ({}, [{"type": "replying", "replying": "perhaps"}], "bad_message", "replying"),
        ({}, [{"type": "configure", "config": {}}], "bad_message", "unknown message type"),
        ({}, [{"type": "played", "audio": "AAAA"}], "bad_message", "echo=true"),
        ({"echo": True}, [{"type": "played", "audio": "?"}], "bad_message", "base64"),
        ({"echo": True, "sample_rate": 48_000}, [played(np.zeros(240_000), 4000)], "over_limit", "60 s of playback"),
        ({}, [{"type": "end_turn"}] * 201, "over_limit", "commands"),
        ({}, [{"type": "restore", "data": "AAAA"}], "bad_snapshot", "not a streamfront snapshot"),
        ({}, [bytes((1 << 20) + 1)], "too_large", "1,048,576"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_gets_a_typed_error_that_names_it(server, query, messages, code, words):
    refused, _, message = listen(server, *messages, **query).refusal
    assert refused == code and words in message


def test_it_has_the_guards_of_a_stream(strict):
    assert listen(strict, headers={}).refusal[0] == "unauthorized"
    assert listen(strict).refusal[0] == "over_limit"


def test_neither_a_url_nor_a_snapshot_can_name_a_file(server, tmp_path):
    model = Path(shutil.copy(microwakeword.built_in("alexa").model, tmp_path / "mine.tflite"))
    assert "unknown wake word" in listen(server, wake=model).refusal[2]
    restore = {"type": "restore", "data": base64.b64encode(Listener(wake=model).snapshot()).decode()}
    assert listen(server, restore).refusal[0] == "bad_snapshot"
    heard = listen(server, restore, FIRST_REQUEST.tobytes(), END, wake="alexa")
    assert [message["word"] for message in heard.of("wake")] == ["alexa"]


def test_an_operator_installs_wake_words_in_a_folder(server, tmp_path):
    with pytest.raises(ConfigError, match="holds no"):
        WakeWords(tmp_path)
    shutil.copy(microwakeword.built_in("alexa").model, tmp_path / "computer.tflite")
    words = WakeWords(tmp_path)
    assert words.available[0] == "computer" and words.available[1:] == http.get(f"{server.url}/v1/wake-words").json()
    assert run(Listener(wake=words.chosen(["computer", "okay_nabu"])), FIRST_REQUEST)[0].word == "computer"
    (tmp_path / "broken.tflite").write_text("no model")
    with pytest.raises(ConfigError, match=r"broken\.tflite"):
        WakeWords(tmp_path)


@pytest.mark.parametrize("preset", [None, "whisper", "robust", "particle-2"])
def test_a_listener_with_all_its_parts_fits_the_default_limits(preset):
    warm_up()
    query = wire.Query(wake="okay_nabu", preset=preset, sample_rate=48_000, channels=2, reference_channel=1)
    listener = listeners.price(query, query.audio, Worker(ServerSettings()))[1]().pipe
    assert listener.state == "asleep"


def test_the_manual_lists_every_message_and_parameter():
    manual = (Path(__file__).parents[3] / "docs/reference/protocol.md").read_text()
    fields = *wire.Query.model_fields, *wire.EventMessage.model_fields
    for name in (*wire.FROM_CLIENT, *wire.FROM_SERVER, *fields):
        assert f"`{name}`" in manual


def test_timings_are_applied_together(server):
    heard = listen(server, {"type": "timings", "min_ms": 20_000, "max_ms": 45_000}, FIRST_REQUEST.tobytes(), END)
    assert heard.close_code == 1000 and {event["reason"] for event in heard.of("turn_dropped")} == {"too_short"}


@pytest.mark.parametrize(("word", "admitted"), [("hey_rhasspy", range(7, 12)), ("okay_nabu", [30])])
def test_a_crowd_is_priced_by_its_engine_and_only_those_admitted_are_built(monkeypatch, word, admitted):
    warm_up()
    worker, log = Worker(ServerSettings()), []
    worker.ready = True
    monkeypatch.setattr(listeners, "Listener", lambda wake, **options: log.append("built") or Listener(**options))

    async def crowd():
        async def ignore(answer):
            pass

        async def one(stack):
            stack.enter_context(worker.stream((place := Place(worker)).stop))
            try:
                await ListenSession(place, wire.Query(wake=word), ignore).open()
            except ServiceError as error:
                log.append(error.code)

        with contextlib.ExitStack() as stack:
            await asyncio.gather(*(one(stack) for _ in range(30)))

    asyncio.run(crowd())
    assert (built := log.count("built")) in admitted and log.count("busy") == 30 - built


def test_without_an_engine_the_service_runs_and_says_which_words_it_lacks(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "pymicro_wakeword", None)
    with caplog.at_level("INFO"), TestClient(create_app(ServerSettings()), base_url="http://localhost") as client:
        assert not {*microwakeword.BUILT_IN} & {*client.get("/v1/wake-words").json()}
        with client.websocket_connect("ws://localhost/v1/listen?wake=okay_nabu") as socket:
            assert "pymicro_wakeword" in socket.receive_json()["message"]
        with client.websocket_connect("ws://localhost/v1/listen") as socket:
            assert socket.receive_json()["type"] == "ready"
    lacking = next(record.fields for record in caplog.records if record.msg == "lacking")
    assert {*lacking["wake_words"]} == {*microwakeword.BUILT_IN}


def test_it_takes_every_timing_of_the_library():
    assert {*wire.Timings.model_fields} == {*TurnTimings.model_fields}


def test_a_program_drives_it_and_gets_each_request_live(server):
    heard = listen(server, *script(DRIVING), END, **DRIVEN)
    assert {"wake", "sleep", "turn_audio", "interruption", "turn_end"} <= {event.type for event in driven()}
    assert_gives(heard.messages, driven())
    request = heard.of("turn_end")[0]
    live = [message for message in heard.messages[: heard.messages.index(request)] if message["type"] == "turn_audio"]
    pcm = np.frombuffer(b"".join(base64.b64decode(message["audio"]) for message in live), "<i2")
    whole = soundfile.read(io.BytesIO(base64.b64decode(request["audio"])), dtype="int16")[0]
    assert len(live) > 20 and (live[0]["start"], live[0]["revises"]) == (request["audio_start"], False)
    np.testing.assert_array_equal(pcm[: len(whole)], whole)


def test_what_was_played_is_cancelled_across_a_snapshot(server):
    reply = np.rint(20_000 * REPLY[:80_000]).astype("<i2")
    microphone = np.r_[np.zeros(800), reply // 2].astype("<i2")[:64_000]
    assert requests(run(Listener(), microphone))
    start = *(played(piece, 16_000) for piece in pieces(reply, 320)), {"type": "replying"}, {"type": "start_turn"}
    first = listen(server, *start, microphone[:32_000].tobytes(), SNAPSHOT, END, echo=True)
    restore = {**first.of("snapshot")[0], "type": "restore"}
    second = listen(server, restore, microphone[32_000:].tobytes(), {"type": "interrupted"}, END, echo=True)
    library = Listener(echo=True)
    library.played(reply)
    library.replying = True
    events = run(library, microphone, [(0, Listener.start_turn), (4, Listener.interrupted)])
    assert_gives(first.of("turn_start", "interruption") + second.messages, events)
    assert np.std(events[-1].utterance.audio[32_000:]) < 0.1 * np.std(microphone / 32_768)


def test_typed_phrases_and_commands_are_the_librarys_across_a_snapshot(server):
    wake, commands = ["hey toaster", Phrase("lex", sounds="alexa")], ["turn on the lights in the kitchen"]
    events = run(Listener(wake=wake, commands=commands, sensitivity=0.7), TALK)
    query = {"wake": ",".join(wake), "commands": commands[0], "sensitivity": 0.7}
    first = listen(server, TALK[:20_000].tobytes(), SNAPSHOT, END, **query)
    second = listen(server, {**first.of("snapshot")[0], "type": "restore"}, TALK[20_000:].tobytes(), END, **query)
    assert first.messages[0]["wake"] == ["hey toaster", "lex"]
    assert_gives(second.messages, events)
    heard = [(m["word"], m["start"], m["score"], m["level_dbfs"]) for m in second.of("wake", "command")]
    assert heard == [(e.word, e.start, e.score, e.level_dbfs) for e in events if e.type in ("wake", "command")]
    assert {word for word, *_ in heard} == {"lex", commands[0]}


def test_phrases_are_priced():
    warm_up()
    worker = Worker(ServerSettings())
    queries = wire.Query(follow_talker=True), wire.Query(wake="hey toaster"), wire.Query(wake="alexa")
    none, typed, built_in = (listeners.price(query, query.audio, worker)[0] for query in queries)
    assert none < typed < built_in


def test_phones_come_with_their_labels(server):
    [phones] = talk(server, END, outputs="phones").messages[0]["signals"]
    assert phones["labels"][:2] == ["sil", "AA"] and len(phones["labels"]) == phones["size"]
