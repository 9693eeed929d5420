"""A stream of the service takes the library's audio options, and gives its bits."""

import socket
import traceback

import numpy as np
import pytest

from streamfront import Frames, Pipeline, StreamfrontError
from streamfront.presets import PRESETS
from streamfront.presets.outputs import with_audio_options
from streamfront_clients import Client
from tests.stages.echo.scenes import echo_of
from tests.wake.recordings import REPLY


def test_the_largest_stream_that_ships_fits_the_default_limits(server):
    audio = np.c_[echo_of(REPLY) + REPLY[::-1], REPLY, REPLY / 2][:48_000].repeat(3, axis=0)
    options = {"sample_rate": 48_000, "analysis_rate": 48_000, "outputs": ["audio", "speech", "foreground"]}
    options |= {"channels": 3, "reference_channel": (1, 2), "max_echo_delay_ms": 3000}
    with Client(server.url, "clean", level_dbfs=-23, **options) as client:
        remote = Frames.concatenate(client.stream(np.array_split(audio, 9)))
    pipe = Pipeline(with_audio_options(Pipeline("clean", **options).config, None, -23), **options)
    assert np.array_equal(remote.block, Frames.concatenate([pipe.push(audio), pipe.flush()]).block)


@pytest.mark.parametrize(
    ("options", "cause"), [({"normalise": "recording"}, "a live stream"), ({"level_dbfs": -23}, "is for cleaned audio")]
)
def test_an_option_that_cannot_apply_is_refused(server, options, cause):
    for config in ("mfcc", PRESETS["mfcc"]):
        with pytest.raises(StreamfrontError, match=cause), Client(server.url, config, **options):
            pass


@pytest.mark.parametrize(
    "url",
    [
        "ws://me:SECRET@{}",
        "me:SECRET@{}",
        "ftp://me:SECRET@{}",
        "ws://me:SECRET/x@{}",
        "ws://SECRET@{}",
        "ws://{}/#token=SECRET",
        "ftp://{}/?token=SECRET",
        "ws://{}/?token=SECRET",
    ],
)
def test_no_error_shows_a_secret_in_the_url(url):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(StreamfrontError) as refusal, Client(url.format(f"127.0.0.1:{deaf.getsockname()[1]}")):
            pass
    assert "SECRET" not in "".join(traceback.format_exception(refusal.value))
