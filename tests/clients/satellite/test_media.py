import threading

import numpy as np
import pytest

from streamfront.audio.resample import resample
from tests.wake.recordings import REPLY

pytest.importorskip("aioesphomeapi")

from streamfront_clients.satellite import media
from tests.clients.satellite.home import media_server, until

pytestmark = pytest.mark.anyio


async def fetched(path, longest_s=10):
    async with media_server() as address:
        errors, url = [], address + path if path.startswith("/") else path
        pieces = [piece async for piece in media.stream(url, longest_s, False, errors.append)]
        await until(lambda: not any(thread.name.startswith("streamfront-media") for thread in threading.enumerate()), 5)
    return np.concatenate([np.empty((0, 1)), *pieces])[:, 0], " ".join(map(str, errors))


@pytest.mark.parametrize("path", ["/2.wav", "/2.flac", "/2.mp3", "/2.ogg", "/redirect?to=/2.wav"])
async def test_it_gives_the_audio_whole(path):
    audio, error = await fetched(path)
    truth = resample(0.3 * REPLY[:32_000], 16_000, media.RATE)
    assert not error and len(truth) <= len(audio) < 1.03 * len(truth)
    assert np.corrcoef(audio[: len(truth)], truth)[0, 1] > 0.95  # MP3 keeps 0.96


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (f"file://{__file__}", "only http and https"),
        (f"/redirect?to=file://{__file__}", "something other than an http"),
        ("/redirect", "without end"),
        ("http://", "malformed"),
        ("/missing?token=secret", "404"),
        ("/playlist", "FFmpeg does not read"),
        ("/one-hertz", "sample_rate is 1"),
        ("/huge", "too large"),
        ("/junk", "hold only 0.0 s of audio"),
        ("/endless", "longer than the limit of 10 s"),
        ("/slow", "fallen 1 s behind"),
        ("/cut", "broke off"),
    ],
)
async def test_bad_media_end_with_their_cause_and_leave_no_thread(path, cause, monkeypatch):
    if path == "/slow":
        monkeypatch.setattr(media, "PATIENCE_S", 1)
    audio, error = await fetched(path)
    assert cause in error and "secret" not in error and len(audio) <= 10 * media.RATE
