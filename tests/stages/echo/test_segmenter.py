"""A segmenter with a reference runs one canceller, ahead of both its detector and its cleaner."""

import pickle

import numpy as np
import pytest

from streamfront import Event, Pipeline, Segmenter, clean, extract
from streamfront.audio.resample import resample
from streamfront.stages import Denoise, EchoFilter, EchoSuppressor
from tests.stages.echo.calls import PAIR
from tests.stages.echo.scenes import RATE, echo_of, removed_db
from tests.stages.test_shipped_networks import SPEECH
from tests.test_segmenter import plain

PLAYED = SPEECH[::-1].copy()
PERSON = np.r_[np.zeros(4 * RATE, np.float32), SPEECH[: len(SPEECH) - 4 * RATE]]  # still talking at the end
CALL = np.c_[echo_of(PLAYED) + PERSON, PLAYED]


def run(segmenter, audio, size=4001):
    items = [item for at in range(0, len(audio), size) for item in segmenter.push(audio[at : at + size])]
    return items + segmenter.flush()


@pytest.mark.parametrize("preset", ["mfcc", "whisper"])
@pytest.mark.parametrize(("rate", "pipelines"), [(RATE, 1), (48_000, 2)])
@pytest.mark.parametrize("clean", [None, "clean-asr"])
def test_there_is_one_pipeline_for_each_rate_one_canceller_and_a_cleaner_if_asked(preset, rate, pipelines, clean):
    analysis = Segmenter(preset, clean=clean, sample_rate=rate, **PAIR)._analysis
    pipes = [*filter(None, (analysis.pipe, analysis.front))]
    stages = [type(stage) for pipe in pipes for stage in pipe.config.stages]
    assert (len(pipes), stages.count(EchoFilter), stages.count(Denoise)) == (pipelines, 1, bool(clean))


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_playback_that_is_told_apart_gives_the_same_across_a_snapshot(rate):
    call = CALL.repeat(rate // RATE, axis=0)
    segmenter = Segmenter("vad", echo=True, sample_rate=rate)
    segmenter.played(call[:, 1])
    items = segmenter.push(call[: 5 * rate, 0])
    items += run(Segmenter.restore(segmenter.snapshot()), call[5 * rate :, 0])
    assert segmenter.format.channels == 1 and segmenter.format.analysis_rate == RATE
    assert [*map(plain, items)] == [*map(plain, run(Segmenter("vad", sample_rate=rate, **PAIR), call))] != []


@pytest.mark.parametrize("preset", ["mfcc", "whisper"])
def test_events_and_frames_are_a_pipelines_and_come_as_soon(preset):
    segmenter, pipe = Segmenter(preset, **PAIR), Pipeline(preset, outputs=["features", "speech"], **PAIR)
    for chunk in np.array_split(CALL, 700):
        assert [item for item in segmenter.push(chunk) if isinstance(item, Event)] == pipe.push(chunk).events
    whole = extract(CALL, preset, sample_rate=RATE, reference_channel=1)["features"]
    frames = segmenter.flush()[-1].frames
    np.testing.assert_array_equal(frames["features"][:-10], whole[frames.start :][: len(frames) - 10])


@pytest.mark.parametrize("outputs", [None, ["echo_delay_ms"]])
@pytest.mark.parametrize("rate", [16_000, 22_050])
def test_the_audio_is_the_cleaners_to_the_last_sample_whatever_the_chunks_and_across_a_pickle(rate, outputs):
    call = np.column_stack([resample(side, RATE, rate) for side in CALL.T])
    segmenter = Segmenter("vad", clean="clean-asr", outputs=outputs, sample_rate=rate, **PAIR)
    segmenter.push(call[: 5 * rate])
    last = run(pickle.loads(pickle.dumps(segmenter)), call[5 * rate :])[-1]
    expected = clean(call, "clean-asr", sample_rate=rate, reference_channel=1)[round(last.audio_start * rate) :]
    assert len(last.audio) == len(expected) and removed_db(expected, last.audio - expected) > 60
    assert outputs is None or last.frames["echo_delay_ms"][0] == pytest.approx(120, abs=0.5)


def test_a_cleaning_configs_own_suppressor_shapes_the_audio_and_not_the_detection():
    own = {"stages": [EchoSuppressor(max_suppression_db=0), Denoise(max_attenuation_db=0)], "outputs": ["audio"]}
    linear, usual = (run(Segmenter("vad", clean=config, **PAIR), CALL) for config in (own, None))
    assert [*map(repr, linear)] == [*map(repr, usual)]
    last = linear[-1]
    expected = clean(CALL, own, sample_rate=RATE, reference_channel=1)[round(last.audio_start * RATE) :]
    assert removed_db(expected, last.audio - expected) > 60 > removed_db(expected, usual[-1].audio - expected)
