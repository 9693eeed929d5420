"""The `audio` output over the WebSocket."""

import asyncio
import contextlib

import numpy as np
import pytest

from streamfront import Frames, clean, extract
from streamfront_clients import AsyncClient, Client
from tests.integrations.cleaning import noisy
from tests.server.talk import END, pieces, talk
from tests.server.wire import Wire
from tests.support.signals import assert_identical

CUTS = [9000, 700, 60_000, 250_000, 33_333, 300_000]  # in frames, handshakes and snapshots


@pytest.mark.parametrize("format", ["json", "binary"])
def test_the_rows_of_audio_joined_are_the_cleaned_recording(server, speech, format):
    pcm = noisy(speech, 16_000)[:-7]
    heard = talk(server, *pieces(pcm.tobytes(), 641), END, preset="clean", format=format)
    assert [(signal["name"], signal["size"]) for signal in heard.messages[0]["signals"]] == [("audio", 160)]
    assert heard.messages[0]["grid"]["edges"] == "pad"
    rows = np.concatenate([run["signals"]["audio"] for run in heard.of("frames")])
    np.testing.assert_array_equal(rows.ravel()[: len(pcm)], clean(pcm, sample_rate=16_000))


def test_the_client_resumes_cleaned_audio_bit_for_bit_at_the_inputs_rate(server, speech):
    pcm, rates = noisy(speech, 48_000, 6), {"sample_rate": 48_000, "analysis_rate": 48_000}
    with contextlib.closing(Wire(server, CUTS)) as wire, Client(wire.url, "clean", buffer_s=2, **rates) as client:
        frames = Frames.concatenate(client.stream(pieces(pcm, 960)))
    assert client.resumed >= 4
    assert frames["audio"].ravel()[: len(pcm)].tobytes() == clean(pcm, sample_rate=48_000).tobytes()


def test_the_async_client_resumes_it_beside_features_and_events(server, speech):
    pcm, options = noisy(speech, 44_100, 8), {"sample_rate": 44_100, "outputs": ["features", "audio", "speech"]}

    async def run(url):
        async with AsyncClient(url, "snr-plp", buffer_s=4, **options) as client:
            return Frames.concatenate([frames async for frames in client.stream(pieces(pcm, 882))]), client.resumed

    with contextlib.closing(Wire(server, CUTS)) as wire:
        frames, resumed = asyncio.run(run(wire.url))
    assert resumed >= 4 and frames.events
    assert_identical(frames, extract(pcm, "snr-plp", **options))
