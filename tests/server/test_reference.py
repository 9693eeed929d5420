"""A reference channel over the WebSocket, through the clients and in uploads."""

import asyncio
import base64
import contextlib
import io
import json

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import PRESETS, Frames, Pipeline, clean, extract
from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import Restore
from streamfront_clients import AsyncClient, Client, ServiceError
from streamfront_clients.cli import app
from streamfront_server import ServerSettings
from streamfront_server.runtime import limits
from streamfront_server.runtime.warmup import warm_up
from tests.server.talk import END, http, pieces, talk
from tests.server.uploads.test_route import file_of, matrix, post
from tests.server.wire import Wire
from tests.stages.echo.calls import PAIR, interrupted
from tests.support.forms import write_wav
from tests.support.signals import assert_identical

CUTS = [9000, 700, 60_000, 450_000, 33_333, 900_000]  # in frames, handshakes and snapshots


@pytest.fixture(scope="module", autouse=True)
def warm():
    """Vetting refuses a stage that this process has not loaded."""
    warm_up()


def test_the_url_names_the_reference_and_only_then_does_ready(server):
    pair, outputs = interrupted(), ["features", "speech", "echo_delay_ms", "echo_removed_db"]
    expected = extract(pair, "mfcc", sample_rate=16_000, outputs=outputs, **PAIR)
    for data in (pair.tobytes(), file_of(pair)):
        heard = talk(server, *pieces(data, 6401), END, preset="mfcc", outputs=",".join(outputs), **PAIR)
        heard.assert_gives(expected)
        assert heard.messages[0]["audio"]["reference_channel"] == 1
    assert "reference_channel" not in talk(server, END, channels=2).messages[0]["audio"]


@pytest.mark.parametrize(
    ("query", "messages", "code", "cause"),
    [
        ({"reference_channel": 1}, [], "bad_request", "channels is 1"),
        ({"channel": 1, **PAIR}, [], "bad_request", "cannot be both"),
        ({"outputs": "echo_delay_ms"}, [], "bad_config", "set reference_channel"),
        (PAIR, [file_of(np.zeros(800))], "bad_audio", "reference_channel 1 does not exist"),
    ],
)
def test_refusals(server, query, messages, code, cause):
    refused, _, message = talk(server, *messages, **query).refusal
    assert refused == code and cause in message


def test_the_client_resumes_bit_for_bit_at_48_khz(server):
    pair, audio = interrupted(48_000), {"sample_rate": 48_000, "analysis_rate": 48_000, "encoding": "s16le", **PAIR}
    with contextlib.closing(Wire(server, CUTS)) as wire, Client(wire.url, "clean", buffer_s=4, **audio) as client:
        frames = Frames.concatenate(client.stream(pieces(pair, 960)))
    assert client.resumed >= 4
    assert frames["audio"].ravel()[: len(pair)].tobytes() == clean(pair, **audio).tobytes()


def test_the_async_client_sends_the_two_channels_that_count_and_resumes(server):
    microphone, played = interrupted(22_050).T
    three, config = np.column_stack([played, microphone, microphone // 2]), {"preset": "robust", "hop_ms": 10}
    options = {"sample_rate": 22_050, "channels": 3, "reference_channel": 0, "outputs": ["features", "speech"]}

    async def run(url):
        async with AsyncClient(url, config, buffer_s=4, **options) as client:
            return Frames.concatenate([frames async for frames in client.stream(pieces(three, 441))]), client

    with contextlib.closing(Wire(server, CUTS)) as wire:
        frames, client = asyncio.run(run(wire.url))
    assert client.resumed >= 4 and client.ready.audio.channels == 2 and frames.events
    assert_identical(frames, extract(three, config, **options))


def test_the_command_and_uploads_give_the_librarys_bits(server, tmp_path):
    path = write_wav(tmp_path / "call.flac", interrupted(8000)[:, ::-1], 8000)
    features = extract(path, "mfcc", reference_channel=0)["features"]
    command = ["stream", server.url, str(path), "-p", "mfcc", "--reference-channel", "0", "-o", f"{tmp_path}/out.npy"]
    CliRunner().invoke(app, command, catch_exceptions=False)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), features)
    answer = post(server, path.read_bytes(), preset="mfcc", format="npy", reference_channel=0)
    np.testing.assert_array_equal(matrix(answer), features)
    answer = http.post(f"{server.url}/v1/clean?reference_channel=0", content=path.read_bytes())
    stored = np.rint(clean(path, reference_channel=0) * 32768) / 32768
    np.testing.assert_array_equal(soundfile.read(io.BytesIO(answer.content))[0], stored)
    for number in (2, -1):
        assert post(server, path.read_bytes(), reference_channel=number).json()["code"] == "bad_request"


def test_the_cancellers_cost_counts_for_a_new_stream_and_a_restored_one():
    plain, settings = AudioFormat(channels=2), ServerSettings()
    without, checked = (limits.build(PRESETS["mfcc"], None, audio, settings) for audio in (plain, plain.but(**PAIR)))
    assert checked.cost > 2 * without.cost
    tight = ServerSettings(max_cost=2 * without.cost)
    with pytest.raises(ServiceError, match="max_cost"):
        limits.build(PRESETS["mfcc"], None, checked.pipe.format, tight)
    with pytest.raises(ServiceError, match="max_cost"):
        limits.price_snapshot(checked.pipe.snapshot(), tight)


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_fits_the_default_limits_and_its_snapshot_can_be_restored(preset):
    config, settings = PRESETS[preset], ServerSettings()
    for rate in (8000, 16_000, 44_100, 48_000):
        audio = AudioFormat(sample_rate=rate, analysis_rate=rate if "audio" in config.outputs else 16_000, **PAIR)
        pipe = limits.build(config, [*config.outputs, "speech", "foreground"], audio, settings).pipe
        pipe.push(interrupted()[:8000])
        assert len(Restore(data=base64.b64encode(pipe.snapshot()).decode()).text()) < settings.max_restore_bytes


def test_a_snapshot_may_be_longer_than_any_other_message(strict, server):
    restore = {"type": "restore", "data": base64.b64encode(Pipeline("mfcc").snapshot()).decode()}
    assert talk(strict, json.dumps(restore) + " " * 100_000, END, preset="mfcc").close_code == 1000
    assert talk(strict, json.dumps(END) + " " * 100_000, preset="mfcc").refusal[0] == "too_large"
    audio = {"sample_rate": 48_000, "analysis_rate": 48_000, **PAIR}
    snapshot = talk(server, {"type": "snapshot"}, END, preset="clean", outputs="audio,speech,foreground", **audio)
    assert talk(server, {**snapshot.of("snapshot")[0], "type": "restore"}, END).close_code == 1000


@pytest.mark.parametrize(("options", "held"), [({}, 87), (PAIR, 50)], ids=["alone", "with a reference"])
def test_the_default_limits_admit_about_as_many_cleaners_as_one_core_was_found_to_hold(options, held):
    settings = ServerSettings()
    cost = limits.build(PRESETS["clean"], None, AudioFormat(**options), settings).cost
    assert 0.8 * held <= settings.max_total_cost // cost <= held
