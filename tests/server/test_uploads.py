"""POST /v1/extract."""

import io
import socket as sockets

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, extract
from tests.server.talk import BEARER, eventually, http, metric, talking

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
    expected, wav = extract(AUDIO)["features"], file_of(AUDIO)
    piped = iter([wav[:40] + b"\xff\xff\xff\xff", wav[44:]])
    form = http.post(f"{server.url}/v1/extract?format=npy&sample_rate=16000", files={"file": AUDIO.tobytes()})
    for answer in (
        post(server, AUDIO.tobytes(), sample_rate=16_000, format="npy"),
        post(server, piped, format="npy"),
        form,
    ):
        np.testing.assert_array_equal(matrix(answer), expected)
    long_form = http.post(f"{server.url}/v1/extract?format=npy", files={"file": file_of(talking(10), format="FLAC")})
    np.testing.assert_array_equal(matrix(long_form), extract(talking(10))["features"])
    assert http.post(f"{server.url}/v1/extract", files={"file": wav}, data={"preset": "mfcc"}).status_code == 400


def test_a_truncated_file_gives_what_it_holds_with_a_warning(server):
    answer = post(server, file_of(AUDIO)[: 44 + 32_000], format="npy")
    np.testing.assert_array_equal(matrix(answer), extract(AUDIO[:16_000])["features"])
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
