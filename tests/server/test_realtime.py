"""The messages of OpenAI's Realtime API, on both routes."""

import base64
import io

import numpy as np
import pytest
import soundfile

from streamfront import extract
from streamfront.audio.resample import resample
from tests.server.stream.browsers import opus_packets
from tests.server.talk import END, hear, opened, pieces, say, talk, talking
from tests.stages.voice.scenes import scene
from tests.support import needs
from tests.wake.recordings import REQUEST

COMMIT, CLEAR = {"type": "input_audio_buffer.commit", "event_id": "e2"}, {"type": "input_audio_buffer.clear"}
PCM = talking().tobytes()


def appended(data, size=4801):
    encoded = (base64.b64encode(piece).decode() for piece in pieces(data, size))
    return [{"type": "input_audio_buffer.append", "audio": audio, "event_id": "e1"} for audio in encoded]


def update(**settings):
    return {
        "type": "session.update",
        "session": {"type": "realtime", "instructions": "Hi", "audio": {"input": settings}},
    }


def spoken(*parts):
    """At 24 kHz."""
    return np.rint(32767 * resample(scene(*parts)[0], 16_000, 24_000)).astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("query", "first", "audio"),
    [
        ({}, [], {"sample_rate": 24_000}),
        ({"sample_rate": 16_000}, [], {"sample_rate": 16_000}),
        ({"sample_rate": 16_000}, [update(format={"type": "audio/pcm"})], {"sample_rate": 16_000}),
        ({"encoding": "alaw"}, [], {"sample_rate": 8000, "encoding": "alaw"}),
        ({}, [update(format={"type": "audio/pcm", "rate": 16_000})], {"sample_rate": 16_000}),
        ({}, [update(format={"type": "audio/pcmu"})], {"sample_rate": 8000, "encoding": "mulaw"}),
        (
            {},
            [{"type": "transcription_session.update", "session": {"input_audio_format": "g711_alaw"}}],
            {"sample_rate": 8000, "encoding": "alaw"},
        ),
    ],
)
def test_appended_audio_has_openais_format_unless_another_is_given(server, query, first, audio):
    heard = talk(server, *first, *appended(PCM[:50_000]), COMMIT, CLEAR, *appended(PCM[50_000:]), END, **query)
    heard.assert_gives(extract(PCM, **audio))


def test_a_config_and_a_snapshot_keep_the_rate(server):
    configure = {"type": "configure", "config": {"preset": "mfcc"}}
    heard = talk(server, configure, *appended(PCM[:50_000]), {"type": "snapshot"}, END)
    [snapshot] = heard.of("snapshot")
    heard.messages[heard.messages.index(snapshot) :] = []
    heard.messages += talk(server, {**snapshot, "type": "restore"}, *appended(PCM[50_000:]), END).messages
    heard.assert_gives(extract(PCM, "mfcc", sample_rate=24_000))


def test_what_cannot_be_read_is_refused(server):
    assert "base64" in talk(server, {**appended(b"x")[0], "audio": "é"}).refusal[2]
    assert talk(server, *appended(bytes(1 << 20), 1 << 20)).refusal[0] == "too_large"
    assert "before any audio" in talk(server, *appended(PCM[:99]), update(format={"type": "audio/pcmu"})).refusal[2]
    assert "audio/pcm" in talk(server, update(format={"type": "audio/mp3"})).refusal[2]
    with opened(server, encoding="opus") as socket:
        say(socket, *(message for packet in opus_packets(talking())[:20] for message in appended(packet)))
        assert [hear(socket)["type"] for _ in range(2)] == ["ready", "frames"]


def until(socket, kind):
    messages = [hear(socket)]
    while messages[-1]["type"] != kind:
        messages.append(hear(socket))
    return {message["type"]: message for message in messages}


@pytest.mark.parametrize("first", [[], [update(turn_detection=None)]], ids=["server_vad", "manual"])
def test_a_commit_ends_the_turn_with_no_more_audio_and_a_clear_drops_it(server, first):
    request, seen = spoken(0.5, REQUEST), []
    length_s = len(request) / 48_000
    with opened(server, route="listen") as socket:
        say(socket, *first)
        for message, answer in [(COMMIT, "committed"), (CLEAR, "cleared"), (COMMIT, "committed")]:
            say(socket, *appended(request), message)
            seen.append(until(socket, f"input_audio_buffer.{answer}"))
    one, dropped, three = seen[0]["turn_end"], seen[1]["turn_dropped"], seen[2]["turn_end"]
    assert dropped["reason"] == "cleared" and "turn_end" not in seen[1] and not three["revises"]
    assert one["start"] == pytest.approx(0.5, abs=0.15) and one["end"] == pytest.approx(length_s, abs=0.15)
    assert three["start"] - one["start"] == pytest.approx(2 * length_s, abs=0.1)
    heard_s = soundfile.info(io.BytesIO(base64.b64decode(one["audio"]))).duration
    assert one["audio_start"] + heard_s == pytest.approx(length_s, abs=0.03)


def test_turn_detection_sets_the_pause_or_leaves_the_end_to_the_client(server):
    audio = appended(spoken(0.5, REQUEST, 1.2, REQUEST, 2))
    for detection, count in [
        ({"type": "server_vad", "silence_duration_ms": 400}, 2),
        ({"silence_duration_ms": 1600}, 1),
    ]:
        assert len(talk(server, update(turn_detection=detection), *audio, END, route="listen").of("turn_end")) == count
    manual = talk(server, update(turn_detection=None), *audio[:5], {"type": "snapshot"}, END, route="listen")
    restore = {**manual.of("snapshot")[0], "type": "restore"}
    assert len(talk(server, restore, COMMIT, *audio[5:], END, route="listen").of("turn_end")) == 1


@pytest.mark.parametrize("route", ["stream", "listen"])
def test_the_answers_fit_openais_own_types_and_the_stream_goes_on(server, route):
    types = needs.module("openai.types.realtime")
    asked = update(turn_detection={"type": "server_vad"}), COMMIT, CLEAR, {"type": "response.create", "response": {}}
    *_, updated, committed, cleared, refused, done = talk(server, *asked, END, route=route).messages
    assert types.SessionUpdatedEvent.model_validate(updated).session.audio.input.format.rate == 24_000
    types.InputAudioBufferCommittedEvent.model_validate(committed)
    types.InputAudioBufferClearedEvent.model_validate(cleared)
    assert (types.RealtimeErrorEvent.model_validate(refused).error.code, done["type"]) == ("no_model", "done")
