"""The Python client and `streamfront stream`, through stops, crashes and cut connections."""

import asyncio
import contextlib
import signal
import socket as sockets
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from streamfront import AudioError, ConfigError, Frames, StreamError, extract
from streamfront_clients import AsyncClient, Client, ServiceError
from tests.server.talk import END, TOKEN, eventually, hear, metric, opened, pieces, rest, say, talk, talking
from tests.server.wire import Wire
from tests.support import needs
from tests.support.pulse import Pulse
from tests.support.serving import Server
from tests.support.signals import assert_identical, pushed

AUDIO = talking(8)
OUTPUTS = ["features", "speech", "snr_db"]
STREAM = (sys.executable, "-m", "streamfront_clients", "stream")


@pytest.fixture(scope="module")
def expected():
    frames = extract(AUDIO, sample_rate=16_000, outputs=OUTPUTS)
    assert len(frames.events) >= 8
    return frames


@pytest.mark.parametrize(
    ("audio", "options"),
    [
        (AUDIO, {}),
        (AUDIO, {"encoding": "s16le"}),
        (AUDIO.tobytes(), {"encoding": "mulaw", "sample_rate": 8000}),
        (AUDIO.tobytes(), {"channels": 3, "channel": 1}),
        (AUDIO.reshape(-1, 2) / 40_000, {"channels": 2, "sample_rate": 44_100}),
    ],
    ids=range(5),
)
def test_the_client_gives_the_librarys_frames(server, audio, options):
    with Client(server.url, "mfcc", outputs=OUTPUTS, **options) as client:
        frames = pushed(client, audio, [1, 4063, 30_000])
    assert_identical(frames, extract(audio, "mfcc", outputs=OUTPUTS, **{"sample_rate": 16_000, **options}))


def test_a_config_and_a_whole_url(server):
    config = {"preset": "apgf", "hop_ms": 20}
    with Client(server.stream_url(sample_rate=8000, outputs="bands"), config) as client:
        frames = Frames.concatenate(client.stream(pieces(AUDIO, 999)))
    assert_identical(frames, extract(AUDIO, config, sample_rate=8000, outputs=["bands"]))


def test_frames_come_while_the_source_is_still_waiting(server, expected):
    async def converse():
        answered = asyncio.Event()

        async def source():
            for chunk in pieces(AUDIO, 16_000):
                answered.clear()
                yield chunk
                await answered.wait()

        async with asyncio.timeout(30), AsyncClient(server.url, outputs=OUTPUTS) as client:
            return [answered.set() or frames async for frames in client.stream(source())]

    assert_identical(Frames.concatenate(asyncio.run(converse())), expected)


def test_a_refused_chunk_changes_nothing(server, expected):
    with Client(server.url, outputs=OUTPUTS) as client:
        first = client.push(AUDIO[:9000])
        with pytest.raises(AudioError, match="NaN"):
            client.push(np.array([0, np.nan]))
        assert_identical(Frames.concatenate([first, client.push(AUDIO[9000:]), client.flush()]), expected)
        with pytest.raises(StreamError, match="ended"):
            client.push(AUDIO)
    with Client(server.url) as client, pytest.raises(AudioError, match="int16"):
        list(client.stream([AUDIO, AUDIO.astype(float)]))


def test_refusals_are_raised_at_once(server, strict):
    with sockets.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        nobody = f"127.0.0.1:{unheard.getsockname()[1]}"
        for url, preset, code in (
            (server.url, "mfc", "bad_config"),
            (strict.url, None, "unauthorized"),
            (nobody, None, "unreachable"),
        ):
            with pytest.raises(ServiceError) as refusal, Client(url, preset):
                pass
            assert refusal.value.code == code
        assert str(refusal.value) == f"cannot reach ws://{nobody}/v1/stream: connection refused"
    with pytest.raises(ConfigError, match="address"):
        Client("talk.wav/../://")
    with pytest.raises(StreamError, match="with block"):
        Client(server.url).push(AUDIO)


def test_the_client_shows_its_token_keeps_alive_and_respects_the_message_size(strict):
    with Client(strict.url, token=TOKEN) as client:
        time.sleep(2.5)
        assert_identical(pushed(client, AUDIO, [len(AUDIO)]), extract(AUDIO, sample_rate=16_000))
        assert client.resumed == 0


@pytest.mark.parametrize("config", ["robust-2", {"preset": "robust-2"}])
def test_cut_connections_lose_and_repeat_nothing(server, expected, config):
    cuts = [9000, 300, 800, 40_000, 25_000, 190_000, 33_333, 170_000]  # in frames, handshakes and snapshots
    with contextlib.closing(Wire(server, cuts)) as wire, Client(wire.url, config, outputs=OUTPUTS) as client:
        assert_identical(Frames.concatenate(client.stream(pieces(AUDIO, 320))), expected)
        assert client.resumed >= 5


def test_a_stop_and_a_crash_lose_and_repeat_nothing(expected, caplog):
    with Server() as server, Client(server.url, outputs=OUTPUTS) as client:
        runs, parts = [], np.array_split(AUDIO, 6)

        def push_and_wait(part):
            runs.extend([client.push(part)])
            eventually(lambda: runs.append(client.received()) or len(runs[-1]))

        push_and_wait(parts[0])
        with opened(server) as plain:
            say(plain, AUDIO.tobytes()[:30_001], {"type": "keepalive"})
            heard = [hear(plain), hear(plain)]
            assert asyncio.run(last_words_to_a_flood(server)).startswith('{"type":"snapshot"')
            farewell = rest(plain)
        assert (farewell.messages[-1]["input_bytes"], farewell.close_code) == (30_001, 1012)
        runs.append(client.push(parts[1]))
        server.start()
        moved = talk(server, {**farewell.messages[-1], "type": "restore"}, AUDIO.tobytes()[30_001:], END)
        moved.messages[:0] = heard
        moved.assert_gives(extract(AUDIO, sample_rate=16_000))

        push_and_wait(parts[2])
        push_and_wait(parts[3])
        runs.append(client.push(parts[4]))
        server.stop(signal.SIGKILL)
        runs.append(client.push(parts[5]))
        server.start()
        assert_identical(Frames.concatenate([*runs, client.flush()]), expected)
        assert client.resumed == 2 and "Traceback" not in server.log
    causes = ("the server is restarting", "the connection was cut")
    assert caplog.messages == [f"{cause}; resuming the stream" for cause in causes]


async def last_words_to_a_flood(server):
    """Stop the server under a client that sends as fast as it can.

    A thread on the blocking client of `websockets` would not do. That one reads nothing while a send waits, and the
    server takes nothing more from a client that does not read.
    """
    async with connect(server.stream_url(format="binary"), compression=None) as socket:

        async def flood():
            with contextlib.suppress(ConnectionClosed):
                while True:
                    await socket.send(bytes(1 << 20))
                    await asyncio.sleep(0)

        last = await socket.recv()
        flooding = asyncio.create_task(flood())
        assert (await socket.recv()).startswith(b"SFB")
        stopping = asyncio.create_task(asyncio.to_thread(server.stop, signal.SIGTERM))
        with contextlib.suppress(ConnectionClosed):
            async for message in socket:
                last = message if isinstance(message, str) else last
        await flooding
        assert await stopping == 0
        return last


@pytest.mark.parametrize(("options", "code"), [({"buffer_s": 0.3}, "buffer_full"), ({"retry_s": 0.3}, "unreachable")])
def test_a_stream_that_cannot_resume_says_so_and_keeps_what_came(server, expected, options, code):
    wire, runs = Wire(server), []
    with Client(wire.url, outputs=OUTPUTS, **options) as client:
        runs.append(client.push(AUDIO[:32_000]))
        eventually(lambda: runs.append(client.received()) or runs[-1].start)
        wire.close()
        with pytest.raises(ServiceError, match="the stream ends after frame") as failure:
            runs.append(client.push(AUDIO[32_000:]))
            client.flush()
    frames = Frames.concatenate([*runs, client.received()])
    assert failure.value.code == code and str(failure.value).endswith(f" {len(frames) - 1}")
    np.testing.assert_array_equal(frames["features"], expected["features"][: len(frames)])


def test_the_command_writes_what_extract_would(server, tmp_path):
    soundfile.write(tmp_path / "talk.flac", AUDIO.reshape(-1, 2), 22_050)
    subprocess.run([*STREAM, server.url, "talk.flac", "-p", "mfcc", "-o", "talk.npy"], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "talk.npy"), extract(tmp_path / "talk.flac", "mfcc")["features"])


def test_the_command_indexes_an_archive(server, tmp_path):
    kaldiio = needs.module("kaldiio")
    soundfile.write(tmp_path / "talk.wav", AUDIO, 16_000)
    subprocess.run([*STREAM, server.url, "talk.wav", "-p", "mfcc", "-o", "feats.scp"], cwd=tmp_path, check=True)
    features = kaldiio.load_scp(str(tmp_path / "feats.scp"))["talk"]
    np.testing.assert_array_equal(features, extract(tmp_path / "talk.wav", "mfcc")["features"])


def test_the_command_names_a_refusal_and_writes_nothing(strict, tmp_path):
    command = [*STREAM, strict.url, "-", "--sample-rate", "16000", "-o", tmp_path / "talk.npy"]
    done = subprocess.run(command, input=AUDIO.tobytes(), capture_output=True)
    assert (done.returncode, done.stderr) == (1, b"error: this server needs a token\n")
    assert not list(tmp_path.iterdir())


def test_the_command_keeps_what_a_live_pipe_gave_when_the_server_is_lost(server):
    wire, pipes = Wire(server), dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command = [*STREAM, wire.url, "-", "--sample-rate", "16000", "-p", "vad", "--retry-s", "0"]
    with subprocess.Popen(command, **pipes) as sender:
        sender.stdin.write(AUDIO[:16_000].tobytes())
        sender.stdin.flush()
        assert sender.stdout.readline() == b"time,speech\n" and sender.stdout.readline()
        wire.close()
        assert sender.wait(30) == 1
        assert sender.stderr.readlines()[-1].startswith(b"error: could not resume")


def test_the_command_sends_the_microphone_until_ctrl_c(server, tmp_path):
    soundfile.write(tmp_path / "talk.wav", AUDIO, 16_000)
    before = metric(server, "audio_seconds_total")
    with Pulse() as pulse:
        command = [*STREAM, server.url, "-p", "cochleagram", "-o", tmp_path / "live.npy"]
        pulse.play(tmp_path / "talk.wav")
        with subprocess.Popen(command, env=pulse.env) as sender:
            try:
                eventually(lambda: metric(server, "audio_seconds_total") > before + 2)
            finally:
                sender.send_signal(signal.SIGINT)
    features = np.load(tmp_path / "live.npy")
    assert sender.returncode == 0 and len(features) > 190 and np.ptp(features.mean(axis=1)) > 2
