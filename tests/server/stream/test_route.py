"""The conversation on /v1/stream, against the library as the truth."""

import base64
import io
import json
import re
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamfront import PRESETS, Frames, Pipeline, clean, extract, protocol
from streamfront_server.stream.preamble import FormatSniffer
from tests.server.talk import END, hear, http, opened, pieces, rest, say, talk, talking
from tests.support import needs
from tests.support.signals import tone, white

AUDIO = talking()
PCM = AUDIO.tobytes()
BOTH = {"outputs": "features,speech"}


def file_of(samples, rate=16_000, format="WAV", subtype=None):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=format)
    return file.getvalue()


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_is_served_with_all_its_outputs_and_can_be_restored(server, name):
    about = http.get(f"{server.url}/v1/presets").json()[name]
    outputs = about["outputs"] + about["optional_outputs"]
    query = {"preset": name, "outputs": ",".join(outputs), "format": "binary"}
    heard = talk(server, PCM[:20_001], {"type": "snapshot"}, PCM[20_001:48_000], END, **query)
    heard.assert_gives(extract(PCM[:48_000], name, sample_rate=16_000, outputs=outputs))
    assert (heard.messages[-1], heard.close_code) == ({"type": "done"}, 1000)
    assert talk(server, {**heard.of("snapshot")[0], "type": "restore"}, END).close_code == 1000


@pytest.mark.parametrize("format", ["json", "binary"])
@pytest.mark.parametrize("size", [7, 640, 4063, 1 << 20])
def test_any_chunking_gives_the_librarys_bits(server, format, size):
    audio = PCM[:20_000] if size == 7 else PCM
    expected = extract(audio, sample_rate=16_000, outputs=["features", "speech"])
    talk(server, b"", *pieces(audio, size), {"type": "keepalive"}, END, format=format, **BOTH).assert_gives(expected)
    assert expected.events


def test_real_speech(server, speech):
    heard = talk(server, *pieces(speech.tobytes(), 1280), END, encoding="f32le", **BOTH)
    heard.assert_gives(extract(speech, sample_rate=16_000, outputs=["features", "speech"]))


@pytest.mark.parametrize(
    "audio",
    [
        {"sample_rate": 44_100, "channels": 2},
        {"sample_rate": 8000, "encoding": "mulaw", "analysis_rate": 8000},
        {"encoding": "alaw", "channels": 3, "channel": 2},
    ],
)
def test_audio_formats(server, audio):
    talk(server, *pieces(PCM, 9999), END, format="binary", **audio).assert_gives(
        extract(PCM, **{"sample_rate": 16_000, **audio})
    )


def test_ready_describes_the_frames(server):
    pipe = Pipeline("cochleagram", sample_rate=48_000, outputs=["features", "speech"])
    with opened(server, preset="Cochleagram", sample_rate=48_000, **BOTH) as socket:
        ready = hear(socket)
        assert "Sec-WebSocket-Extensions" not in socket.response.headers
        assert "permessage-deflate" in socket.request.headers["Sec-WebSocket-Extensions"]
    assert [(signal["name"], signal["size"]) for signal in ready["signals"]] == [("features", 32), ("speech", None)]
    assert ready["signals"][0]["centres_hz"] == pipe.signals["features"].centres_hz.tolist()
    assert (ready["hop_ms"], ready["latency_ms"]) == (10, pipe.latency_ms)
    assert ready["first_time"] == pipe.push(np.zeros(48_000)).times[0]


def test_the_url_takes_the_cleaners_and_the_endpointers_options(server):
    heard = talk(server, PCM, END, preset="clean", max_attenuation_db=6)
    cleaned = np.concatenate([run["signals"]["audio"] for run in heard.of("frames")]).ravel()
    np.testing.assert_array_equal(cleaned[: len(AUDIO)], clean(AUDIO, sample_rate=16_000, max_attenuation_db=6))
    ends = [len(talk(server, PCM, END, pause_ms=ms).of("speech_end")) for ms in (300, 1500)]
    assert ends == [2, 1]
    assert talk(server, END, endpoint_on="foreground").messages[0]["signals"][-1]["name"] == "foreground"


def test_configure(server):
    config = {"preset": "mfcc", "hop_ms": 20}
    heard = talk(server, {"type": "configure", "config": config}, PCM, END, **BOTH)
    assert [ready["hop_ms"] for ready in heard.of("ready")] == [10, 20]
    heard.assert_gives(extract(PCM, config, sample_rate=16_000, outputs=["features", "speech"]))
    whole = {"type": "configure", "config": http.get(f"{server.url}/v1/presets").json()["fbank"]["config"]}
    talk(server, whole, PCM, END).assert_gives(extract(PCM, "fbank", sample_rate=16_000))


def moved(server, data, cut, **query):
    """One stream's transcript, over two connections."""
    first = talk(server, data[:cut], {"type": "snapshot"}, END, **query)
    snapshot = first.of("snapshot")[0]
    second = talk(server, {**snapshot, "type": "restore"}, data[snapshot["input_bytes"] :], END)
    assert second.of("ready")[1]["input_bytes"] == snapshot["input_bytes"]
    second.messages[:0] = first.messages[: first.messages.index(snapshot)]
    return second, snapshot


@pytest.mark.parametrize("cut", [0, 5, 30_001])
def test_a_snapshot_sent_back_as_restore_continues_the_stream(server, cut):
    heard, _ = moved(server, PCM, cut, sample_rate=22_050, **BOTH)
    heard.assert_gives(extract(PCM, sample_rate=22_050, outputs=["features", "speech"]))


def test_snapshots_pass_between_the_server_and_the_library(server):
    snapshot = talk(server, PCM[:30_001], {"type": "snapshot"}, END).of("snapshot")[0]
    assert snapshot["input_bytes"] == 30_001
    pipe = Pipeline.restore(base64.b64decode(snapshot["data"]))
    restore = {"type": "restore", "data": base64.b64encode(pipe.snapshot()).decode()}
    heard = talk(server, restore, PCM[30_001:], END)
    heard.assert_gives(Frames.concatenate([pipe.push(PCM[30_001:]), pipe.flush()]))
    assert heard.of("frames")[-1]["input_bytes"] == len(PCM)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW"])
def test_a_wav_header_is_honoured_and_survives_a_move(server, subtype):
    wav = file_of(np.column_stack([AUDIO, AUDIO[::-1]])[:20_000] / 32768, 22_050, "WAVEX", subtype)
    expected = extract(io.BytesIO(wav))
    wav += b"LIST" + struct.pack("<I", 8000) + b"tags" * 2000
    heard = talk(server, *pieces(wav[:100], 3), wav[100:], END)
    heard.assert_gives(expected)
    assert [ready["audio"]["sample_rate"] for ready in heard.of("ready")] == [16_000, 22_050]
    for cut in (30, 10_001):
        moved(server, wav, cut)[0].assert_gives(expected)


def test_a_piped_wav_has_no_length(server):
    header = file_of(AUDIO)[:40] + b"\xff\xff\xff\xff"
    heard = talk(server, header, PCM, END)
    heard.assert_gives(extract(PCM, sample_rate=16_000))
    assert len(heard.of("ready")) == 1


def as_files(samples, seconds=0.25, **kind):
    return [file_of(piece, **kind) for piece in pieces(samples, round(16_000 * seconds))]


def test_a_synthesisers_wav_files_make_one_stream(server, data):
    clip, _ = soundfile.read(data / "read-speech/test/1688-142285-0003.flac", dtype="int16")
    expected = extract(clip, sample_rate=16_000, outputs=["features", "speech"])
    assert len(expected) == 504
    talk(server, *as_files(clip), END, **BOTH).assert_gives(expected)


def stating(length):
    return lambda wav: wav[:40] + struct.pack("<I", length) + wav[44:]


SHAPES = {
    "plain": lambda wav: wav,
    "no length": stating(0xFFFF_FFFF),
    "too long a length": stating(1 << 20),
    "tags": lambda wav: wav + b"LIST\x05\0\0\0words\0" + b"ID3\x04\0\0\0\0\0\x28" + b"x" * 40 + b"TAG" + b"y" * 125,
    "scraps": lambda wav: wav + bytes(50) + b"\r\n",
    "an empty file between": lambda wav: wav + file_of(AUDIO[:0]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_wav_files_may_be_cut_and_moved_anywhere(server, shape):
    audio = np.append(AUDIO[:12_079], np.int16(ord("R") << 8))  # its last byte could begin another file
    files, expected = [SHAPES[shape](wav) for wav in as_files(audio)], extract(audio, "fbank", sample_rate=16_000)
    joined, seam = b"".join(files), len(files[0])
    for messages in (files, [joined], [joined[:8000], *pieces(joined[8000:8400], 1), joined[8400:]]):
        talk(server, *messages, END, preset="fbank").assert_gives(expected)
    for cut in (8043, 8050, seam - 1, seam, seam + 7, seam + 40, seam + 45):
        moved(server, joined, cut, preset="fbank")[0].assert_gives(expected)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT", "ULAW"])
def test_wav_files_of_any_sample_type_and_odd_length(server, subtype):
    files = as_files(AUDIO[:16_004] / 32768, 4001 / 16_000, subtype=subtype)
    samples = np.concatenate([soundfile.read(io.BytesIO(wav), dtype="float32")[0] for wav in files])
    talk(server, *files, END).assert_gives(extract(samples, sample_rate=16_000))


@pytest.mark.parametrize("size", [300, 1 << 20])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("MP3", "-f mp3 -id3v2_version 0 -write_xing 0"),
        ("MP3", "-f mp3 -id3v2_version 0 -ar 44100 -b:a 320k -af adelay=1500"),
        ("MP3", "-f mp3 -id3v2_version 0 -q:a 9 -t 0.6"),
        ("AAC", "-f adts"),
        ("MPEG-TS", "-f mpegts"),
    ],
)
def test_coded_audio_with_no_tag_is_not_taken_for_pcm(server, speech_file, name, options, size):
    command = [needs.program("ffmpeg"), "-t", "2", "-i", speech_file, *options.split(), "-"]
    coded = subprocess.run(command, capture_output=True, check=True).stdout
    heard = talk(server, *pieces(coded, size), END)
    assert heard.refusal[0] == "unsupported_audio" and name in heard.refusal[2]
    assert size < len(coded) or not heard.of("frames")


def test_real_pcm_is_never_refused(server, speech):
    rng = np.random.default_rng(0)
    voices = [np.roll(speech, rng.integers(len(speech)))[:16_000] * gain for gain in np.geomspace(1e-3, 1, 12)]
    hisses = [white(1, level) for level in np.geomspace(1e-5, 0.3, 12)]
    tones = [tone(16_000 / period, 1, level) for period in (47, 72, 94, 144, 288) for level in (1e-3, 0.03, 0.9)]
    for samples in (*voices, *hisses, *tones):
        for subtype in ("PCM_16", "FLOAT", "ULAW", "ALAW"):
            lookout = FormatSniffer()
            for piece in pieces(file_of(samples, format="RAW", subtype=subtype), 640):
                lookout.watch(piece)
    a_frame_over_and_over = (b"\xff\xf3\x48\xc4" + PCM[20_000:20_140]) * 200
    for pcm in (b"\xff\xfb\x90\x64" + PCM, a_frame_over_and_over, b"G\x10" * 9000, b'{"type":' + PCM + b'"}'):
        talk(server, pcm, END).assert_gives(extract(np.frombuffer(pcm, "<i2"), sample_rate=16_000))


NAN = np.array([0, 0, 0, np.nan], "<f4").tobytes()
LOUD = AUDIO.astype("<f4").tobytes()
CONFIGURE = {"type": "configure", "config": {"preset": "mfcc"}}
LONG = {"stages": [{"type": "spectrum"}, {"type": "minima", "source": "power", "window_ms": 10_000}]}


def configure(**config):
    return [{"type": "configure", "config": config}]


@pytest.mark.parametrize(
    ("query", "messages", "code", "close", "words"),
    [
        ({"samplerate": 8000}, [], "bad_request", 1008, "did you mean 'sample_rate'"),
        ({"self": 1}, [], "bad_request", 1008, "unknown"),
        ({"sample_rate": 3999}, [], "bad_request", 1008, "4000"),
        ({"sample_rate": 384_001}, [], "bad_request", 1008, "384000"),
        ({"channels": 33}, [], "bad_request", 1008, "32"),
        ({"format": "xml"}, [], "bad_request", 1008, "binary"),
        ({"preset": "mfc"}, [], "bad_config", 1008, "did you mean 'mfcc'"),
        ({"preset": "pyproject.toml"}, [], "bad_config", 1008, "unknown preset"),
        ({"outputs": "speach"}, [], "bad_config", 1008, "did you mean 'speech'"),
        ({}, [""], "bad_message", 1008, "JSON"),
        ({}, ['{"type": '], "bad_message", 1008, "JSON"),
        ({}, ["[" * 100_000], "bad_message", 1008, "JSON"),
        ({}, ["[]"], "bad_message", 1008, "type"),
        ({}, [{"type": "\ud800"}], "bad_message", 1008, "unknown message type"),
        ({}, [{"type": "end", "now": 1}], "bad_message", 1008, "now"),
        ({}, [PCM, CONFIGURE], "bad_message", 1008, "before any audio"),
        ({}, [{"type": "configure", "config": "pyproject.toml"}], "bad_message", 1008, "config"),
        ({}, configure(preset="pyproject.toml"), "bad_config", 1008, "unknown preset"),
        ({}, configure(stages=[{"type": "spectrum"}] * 97), "bad_config", 1008, "96"),
        ({}, configure(stages=[{"type": "apgf", "channels": 257}]), "bad_config", 1008, "256"),
        ({}, configure(**LONG, outputs=["noise"]), "over_limit", 1008, "max_state_bytes"),
        ({}, configure(**LONG, outputs=["noise"], hop_ms=1), "over_limit", 1008, "max_cost"),
        ({}, [{"type": "restore", "data": "é"}], "bad_snapshot", 1008, "base64"),
        ({}, [{"type": "restore", "data": "AAAA"}], "bad_snapshot", 1008, "not a streamfront snapshot"),
        ({"encoding": "f32le"}, [NAN], "bad_audio", 1007, "NaN"),
        ({"encoding": "f32le"}, [LOUD], "bad_audio", 1007, "int16"),
        ({"max_attenuation_db": 6}, [], "bad_config", 1008, "for cleaned audio"),
        ({"endpoint_on": "noise"}, [], "bad_config", 1008, "endpoint on"),
        ({}, [file_of(AUDIO, format="FLAC")], "unsupported_audio", 1003, "FLAC"),
        ({}, [file_of(AUDIO, subtype="IMA_ADPCM")], "unsupported_audio", 1003, "compressed WAV"),
        ({}, [file_of(AUDIO, rate=1000)], "bad_audio", 1007, "WAV header"),
        ({}, [file_of(AUDIO)[:30], END], "bad_audio", 1007, "cut off"),
        ({}, [file_of(AUDIO), file_of(AUDIO, rate=8000)], "bad_audio", 1007, "8000 Hz, 1-channel s16le follows"),
        ({}, [file_of(AUDIO), file_of(AUDIO, format="OGG")], "unsupported_audio", 1003, "Ogg"),
        ({}, [file_of(AUDIO), *pieces(PCM, 640)], "bad_audio", 1007, "past the length"),
        ({}, [PCM, json.dumps(END).encode()], "bad_message", 1008, "as a text message"),
        ({}, [json.dumps(CONFIGURE, indent=2).encode()], "bad_message", 1008, "as a text message"),
        ({}, [bytes((1 << 20) + 1)], "too_large", 1009, "1,048,576"),
        ({}, [bytes(20 << 20)], "too_large", 1009, "1,048,576"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_gets_a_typed_error_that_names_it(server, query, messages, code, close, words):
    heard = talk(server, *messages, **query)
    assert heard.refusal[:2] == (code, close)
    assert words in heard.refusal[2]
    assert heard.messages[-1]["retry_after_s"] is None


def test_audio_after_end_is_an_error_and_the_stream_is_still_whole(server):
    def frame(opcode, payload):
        return bytes([0x80 | opcode, 0x80 | len(payload), 0, 0, 0, 0]) + payload

    with opened(server) as socket:
        say(socket, PCM)
        socket.socket.sendall(frame(1, json.dumps(END).encode()) + frame(2, bytes(100)))
        heard = rest(socket)
    heard.assert_gives(extract(PCM, sample_rate=16_000))
    assert heard.of("done") and heard.refusal[:2] == ("bad_message", 1008)


def test_the_manual_lists_every_message_and_error():
    manual = (Path(__file__).parents[3] / "docs/reference/protocol.md").read_text()
    for name in (*protocol.FROM_CLIENT, *protocol.FROM_SERVER, *protocol.Query.model_fields):
        assert f"`{name}`" in manual
    for code, close in protocol.CLOSE_CODES.items():
        assert re.search(rf"`{code}`.* \| {close} \|", manual)
