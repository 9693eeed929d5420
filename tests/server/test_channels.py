"""An array's channels reach the service through each client and route, and give what the library gives."""

import contextlib
import io

import numpy as np
import pytest
import soundfile

from streamfront import Listener, Pipeline, clean
from streamfront_clients import Client, ListenerClient
from streamfront_server import ServerSettings
from tests.server.talk import END, hear, http, opened, pieces, rest, say, talk
from tests.server.wire import Wire
from tests.support import needs
from tests.support.microphones import FOUR, RESPEAKER, SIX, as_int16
from tests.support.signals import assert_identical, pushed, syllables
from tests.turns.scenes import plain, requests, run


def wav(samples):
    soundfile.write(file := io.BytesIO(), samples, 16_000, "PCM_16", format="wav")
    return file.getvalue()


@pytest.mark.parametrize(
    "options", [RESPEAKER, {**RESPEAKER, "encoding": "f32le", "array": False}], ids=["array", "mixed by the server"]
)
def test_a_listener_client_gives_the_librarys_events_across_a_cut(server, options):
    with contextlib.closing(Wire(server, [1000])) as wire, ListenerClient(wire.url, buffer_s=6, **options) as client:
        events = [*client.events(pieces(SIX, 999))]
        assert client.resumed and client.ready.array == options.get("array", True)
    assert len(requests(events)) == 1 and plain(events) == plain(run(Listener(**options), SIX))


def test_the_largest_array_fits_the_default_limits_and_resumes(server):
    query = {"preset": "clean", "sample_rate": 48_000, "analysis_rate": 48_000, "channels": 10, "array": "true"}
    query |= {"reference_channel": "8,9"}
    [snapshot] = talk(server, {"type": "snapshot"}, END, **query).of("snapshot")
    restore = {**snapshot, "type": "restore"}
    assert len(snapshot["data"]) > ServerSettings().max_restore_bytes
    assert talk(server, restore, END, **query).close_code == 1000
    with opened(server) as socket:  # only an array's stream may send so much
        hear(socket)
        say(socket, restore, END)
        assert not rest(socket).of("ready", "done")
    query = {"wake": "hey toaster", "commands": "stop,louder", "channels": 10, "reference_channel": "8,9"}
    assert talk(server, END, route="listen", sample_rate=48_000, **query).close_code == 1000


def test_a_wake_word_engine_is_priced_for_each_separated_source(server):
    needs.module("pyopen_wakeword")
    code, _, message = talk(server, END, route="listen", wake="hey_rhasspy", channels=4).refusal
    assert code == "over_limit" and "unless array=false" in message


def test_a_client_sends_an_array_with_what_was_played(server):
    options, reply, heard = {"channels": 4, "array": True, "echo": True}, syllables(0.5), FOUR[:16_000]
    with Client(server.url, "mfcc", **options) as client:
        client.played(reply)
        frames = pushed(client, heard, [999])
        assert client.ready.audio.arrayed == (0, 1, 2, 3)
    pipe = Pipeline("mfcc", **options)
    pipe.played(reply)
    assert_identical(frames, pushed(pipe, heard, [999]))


@pytest.mark.parametrize(
    ("query", "channels", "arrays"),
    [({}, 4, [None, True]), ({"channels": 2}, 1, [True, None]), ({"array": "false"}, 4, [None, None])],
)
def test_a_wav_header_decides_anew_and_ready_keeps_to_the_fields_that_older_clients_take(
    server, query, channels, arrays
):
    transcript = talk(server, wav(FOUR[:1600, :channels]), END, route="listen", **query)
    assert transcript.close_code == 1000
    assert [ready.get("array") for ready in transcript.of("ready")] == arrays
    assert not any("array" in ready["audio"] for ready in transcript.of("ready"))


def test_an_upload_is_cleaned_as_an_array_and_a_mono_one_is_refused(server):
    url, upload = f"{server.url}/v1/clean?array=true", wav(SIX[:16_000])
    cleaned = soundfile.read(io.BytesIO(http.post(f"{url}&channel=1,2,3,4", content=upload).content))[0]
    np.testing.assert_allclose(cleaned, clean(upload, channel=(1, 2, 3, 4), array=True), atol=2**-14)
    assert "channel 0 holds static" in http.post(url, content=upload).headers["Streamfront-Warning"]
    refusal = http.post(url, content=wav(FOUR[:1600, 0]))
    assert refusal.status_code == 400 and "there is only one" in refusal.text


@pytest.mark.parametrize("offers", [None, ["streamfront", "streamfront.warnings"]])
def test_a_faulty_channel_is_named_to_a_client_that_asks(server, offers):
    transcript = talk(server, as_int16(SIX[:, :2]).tobytes(), END, offers=offers, preset="mfcc", channels=2)
    named = [warning["message"][:22] for warning in transcript.of("warning")]
    assert transcript.close_code == 1000 and named == (["channel 0 holds static"] if offers else [])
