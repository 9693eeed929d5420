"""POST /v1/extract and /v1/clean."""

import contextlib
import io
import json
import socket as sockets
import time
import wave

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, clean, extract
from tests.server.talk import BEARER, eventually, http, metric, pieces, talking

AUDIO = talking()


def file_of(samples, rate=16_000, format="WAV", subtype=None):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=format)
    return file.getvalue()


def post(server, content, **query):
    return http.post(f"{server.url}/v1/extract", content=content, params=query, headers=BEARER)


def matrix(answer):
    assert answer.status_code == 200, answer.text
    return np.load(io.BytesIO(answer.content))


def test_json_holds_the_librarys_frames_exactly(server, speech_file):
    expected = extract(speech_file, "mfcc", outputs=["features", "speech"])
    document = post(server, speech_file.read_bytes(), preset="mfcc", outputs="features,speech").json()
    assert document["signals"] == {name: expected[name].tolist() for name in expected}
    assert document["times"] == expected.times.tolist()
    assert document["events"] == [{"type": event.type, "time": event.time} for event in expected.events] != []


@pytest.mark.parametrize("format", ["WAV", "FLAC", "OGG", "MP3", "AIFF", "NIST"])
def test_formats(server, format):
    file = file_of(np.column_stack([AUDIO, AUDIO[::-1]]), 44_100, format)
    expected = extract(io.BytesIO(file), channel=1, analysis_rate=8000)["features"]
    np.testing.assert_array_equal(matrix(post(server, file, format="npy", channel=1, analysis_rate=8000)), expected)


def test_every_wav_that_the_library_reads_or_refuses(server, data):
    for path in sorted((data / "wav-formats").rglob("*.wav")):
        answer = post(server, path.read_bytes(), format="npy", preset="mfcc")
        try:
            expected = extract(path, "mfcc")["features"]
        except (AudioError, ConfigError):
            assert answer.status_code in (400, 415), path
        else:
            np.testing.assert_array_equal(matrix(answer), expected, err_msg=str(path))


def test_raw_pcm_a_chunked_body_and_a_form_give_the_same(server):
    expected, wav = extract(AUDIO, sample_rate=16_000)["features"], file_of(AUDIO)
    piped = iter([wav[:40] + b"\xff\xff\xff\xff", wav[44:]])
    form = http.post(f"{server.url}/v1/extract?format=npy&sample_rate=16000", files={"file": AUDIO.tobytes()})
    for answer in (
        post(server, AUDIO.tobytes(), sample_rate=16_000, format="npy"),
        post(server, piped, format="npy"),
        form,
    ):
        np.testing.assert_array_equal(matrix(answer), expected)
    long_form = http.post(f"{server.url}/v1/extract?format=npy", files={"file": file_of(talking(10), format="FLAC")})
    np.testing.assert_array_equal(matrix(long_form), extract(talking(10), sample_rate=16_000)["features"])
    assert http.post(f"{server.url}/v1/extract", files={"file": wav}, data={"preset": "mfcc"}).status_code == 400


def test_a_truncated_file_gives_what_it_holds_with_a_warning(server):
    answer = post(server, file_of(AUDIO)[: 44 + 32_000], format="npy")
    np.testing.assert_array_equal(matrix(answer), extract(AUDIO[:16_000], sample_rate=16_000)["features"])
    assert "truncated" in answer.headers["Streamfront-Warning"]


def test_audio_too_short_for_a_frame(server):
    assert post(server, file_of(AUDIO[:10])).json()["signals"] == {"features": []}


SILENCE = np.zeros(16_000, np.int16)
LONG = file_of(np.tile(SILENCE, 9), format="FLAC")


@pytest.mark.parametrize(
    ("content", "query", "status", "code", "words"),
    [
        (b"", {}, 400, "bad_audio", "empty"),
        (b"hello" * 100, {}, 415, "unsupported_audio", "sample_rate"),
        (b"\0\0\0\x20ftypM4A " + bytes(100), {}, 415, "unsupported_audio", "M4A"),
        (file_of(SILENCE), {"preset": "pyproject.toml"}, 400, "bad_config", "unknown preset"),
        (file_of(SILENCE), {"format": "npzz"}, 400, "bad_request", "did you mean 'npz'"),
        (file_of(SILENCE), {"channel": 1}, 400, "bad_request", "channel 1"),
        (file_of(SILENCE, 96_000), {}, 400, "over_limit", "max_sample_rate"),
        (file_of(SILENCE + 3.0, subtype="FLOAT"), {}, 400, "bad_audio", "max_magnitude"),
        (bytes(200_001), {}, 413, "too_large", "200,000"),
        ([bytes(50_001)] * 4, {}, 413, "too_large", "200,000"),
        (LONG, {"format": "npy"}, 413, "too_large", "max_upload_s"),
        (bytes(72_000), {"sample_rate": 8000, "encoding": "alaw", "format": "npy"}, 413, "too_large", "max_upload_s"),
        (file_of(np.tile(SILENCE, 6)), {}, 413, "too_large", "max_result_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(strict, content, query, status, code, words):
    answer = post(strict, content, **query)
    assert (answer.status_code, answer.json()["code"]) == (status, code)
    assert words in answer.json()["message"]


def test_a_stalled_upload_keeps_others_out_only_for_the_idle_time(strict):
    before = metric(strict, "uploads_total")
    with sockets.create_connection(("127.0.0.1", strict.port), timeout=30) as stalled:
        head = b"POST /v1/extract HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\nAuthorization: %s\r\n\r\n"
        stalled.sendall(head % BEARER["Authorization"])
        eventually(lambda: metric(strict, "uploads_total") > before)
        refused = post(strict, file_of(SILENCE))
        assert (refused.status_code, refused.json()["code"], refused.headers["Retry-After"] in "12") == (
            503,
            "busy",
            True,
        )
        assert stalled.recv(12) == b"HTTP/1.1 408"
    eventually(lambda: post(strict, file_of(SILENCE)).status_code == 200)


def paced(data, size, pause_s):
    for piece in pieces(data, size):
        yield piece
        time.sleep(pause_s)


def test_a_trickle_loses_its_place_and_a_slow_phone_keeps_its(strict):
    with sockets.create_connection(("127.0.0.1", strict.port), timeout=0.2) as trickle:
        head = b"POST /v1/extract HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\nAuthorization: %s\r\n\r\n"
        trickle.sendall(head % BEARER["Authorization"])
        for _ in range(99):
            with contextlib.suppress(TimeoutError):
                assert trickle.recv(12) == b"HTTP/1.1 408"
                break
            trickle.sendall(b"x")
        else:
            pytest.fail("the trickle kept its place")
    assert post(strict, paced(file_of(SILENCE[:3000]), 500, 0.25)).status_code == 200  # 16 kbit/s, for over idle_s


def test_a_stated_length_is_refused_before_any_audio_is_analysed(strict):
    before = metric(strict, "audio_seconds_total")
    answer = post(strict, file_of(np.tile(SILENCE, 7), format="FLAC"))
    assert (answer.status_code, metric(strict, "audio_seconds_total")) == (413, before)
    assert "max_result_bytes" in answer.json()["message"]


def test_an_upload_that_succeeds_is_logged(server):
    post(server, file_of(AUDIO[:12_336]))
    eventually(lambda: '"audio_s": 0.771' in server.log)
    line = json.loads(next(line for line in server.log.splitlines() if '"audio_s": 0.771' in line))
    assert (line["event"], line["path"], line["client"]) == ("upload", "/v1/extract", "127.0.0.1")


def test_a_warning_about_the_channels_reaches_the_client(server):
    assert "polarity" in post(server, file_of(np.column_stack([AUDIO, -AUDIO]))).headers["Streamfront-Warning"]


def post_clean(server, content, **query):
    return http.post(f"{server.url}/v1/clean", content=content, params=query, headers=BEARER)


@pytest.mark.parametrize(("rate", "options"), [(16_000, {}), (44_100, {"max_attenuation_db": 6, "channel": 1})])
def test_clean_gives_the_librarys_audio_as_a_wav(server, rate, options):
    file = file_of(np.column_stack([AUDIO[::-1], AUDIO]), rate, "FLAC")
    answer = post_clean(server, file, preset="clean-asr", mono=True, **options)
    assert answer.headers["Content-Type"] == "audio/wav"
    with wave.open(io.BytesIO(answer.content)) as cleaned:
        assert (cleaned.getframerate(), cleaned.getnchannels(), cleaned.getnframes()) == (rate, 1, len(AUDIO))
        samples = np.frombuffer(cleaned.readframes(len(AUDIO)), "<i2")
    np.testing.assert_array_equal(samples, np.rint(clean(file, "clean-asr", **options) * 32768))


@pytest.mark.parametrize(
    ("query", "code", "words"),
    [
        ({}, "over_limit", "max_cost"),
        ({"preset": "mfcc"}, "bad_config", "gives no audio"),
        ({"max_attenuation_db": -3}, "bad_config", "max_attenuation_db"),
        ({"format": "npy"}, "bad_request", "format"),
    ],
)
def test_clean_is_held_to_the_limits(strict, query, code, words):
    answer = post_clean(strict, file_of(SILENCE), **query)
    assert (answer.status_code, answer.json()["code"]) == (400, code)
    assert words in answer.json()["message"]
    assert http.post(f"{strict.url}/v1/clean", content=file_of(SILENCE)).status_code == 401
