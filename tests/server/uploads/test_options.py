"""Uploads take the library's options for whole recordings, and give its results."""

import io

import numpy as np
import pytest
import soundfile

from streamfront import clean, extract
from tests.server.talk import http
from tests.stages.echo.scenes import RATE, echo_of
from tests.wake.recordings import REPLY, REQUEST


def stored(samples, format="WAV", subtype="FLOAT"):
    with soundfile.SoundFile(file := io.BytesIO(), "w", RATE, samples.shape[1], subtype, format=format) as sound:
        sound.title = "Take 1"
        sound.write(samples)
    return file.getvalue()


@pytest.mark.parametrize("format", ["WAV", "FLAC"])
def test_the_format_is_kept_at_a_level(server, format):
    upload, options = stored(np.c_[REPLY, REPLY / 3], format, "PCM_24"), {"keep_format": True, "level_dbfs": -30}
    answer = http.post(f"{server.url}/v1/clean", params={**options, "offline": True}, content=upload)
    with soundfile.SoundFile(io.BytesIO(answer.content)) as file:
        assert (answer.headers["content-type"], file.subtype, file.title) == (
            f"audio/{format.lower()}",
            "PCM_24",
            "Take 1",
        )
        assert np.abs(file.read() - clean(upload, offline=True, **options)).max() < 1e-5


def test_channels_depth_and_tags_are_kept_unasked(server):
    upload = stored(np.c_[REQUEST, REQUEST / 3], "FLAC", "PCM_24")
    for query, channels in (("", 2), ("?mono=true", 1)):
        with soundfile.SoundFile(
            io.BytesIO(http.post(f"{server.url}/v1/clean{query}", content=upload).content)
        ) as file:
            assert (file.format, file.channels, file.subtype, file.title) == ("WAV", channels, "PCM_24", "Take 1")
    answer = http.post(f"{server.url}/v1/clean?keep_format=true", content=stored(REQUEST[:, None], "MP3", None))
    assert (answer.headers["content-type"], soundfile.info(io.BytesIO(answer.content)).format) == ("audio/mpeg", "MP3")
    assert "no audio track 1" in http.post(f"{server.url}/v1/clean?track=1", content=upload).text


def test_a_stereo_reference_is_aligned(server):
    upload = stored(np.c_[echo_of(REPLY, 1500), REPLY, REPLY / 2])
    answer = http.post(f"{server.url}/v1/clean?reference_channel=1,2", content=upload)
    cleaned, expected = soundfile.read(io.BytesIO(answer.content))[0], clean(upload, reference_channel=(1, 2))
    assert np.abs(cleaned - expected).max() < 1e-4 and cleaned[-2 * RATE :].std() < 1e-3


def test_features_are_normalised_over_the_recording(server):
    upload, url = stored(REPLY[:, None]), f"{server.url}/v1/extract?format=npy&normalise=recording&preset="
    features = np.load(io.BytesIO(http.post(url + "robust", content=upload).content))
    assert np.array_equal(features, extract(upload, "robust", normalise="recording")["features"])
    refusal = http.post(url + "fbank", content=upload)
    assert refusal.status_code == 400 and "a preset that normalises" in refusal.text
