"""A segmenter with a reference runs one canceller, ahead of both its detector and its cleaner."""

import gc
import pickle

import numpy as np
import pytest

from streamfront import Event, Pipeline, Segmenter, clean, extract
from streamfront.audio.resample import resample
from streamfront.stages import Denoise, EchoFilter, EchoSuppressor
from tests.stages.echo.calls import PAIR
from tests.stages.echo.scenes import RATE, echo_of, removed_db
from tests.stages.test_shipped_networks import SPEECH

PLAYED = SPEECH[::-1].copy()
PERSON = np.r_[np.zeros(4 * RATE, np.float32), SPEECH[: len(SPEECH) - 4 * RATE]]  # still talking at the end
CALL = np.c_[echo_of(PLAYED) + PERSON, PLAYED]


def run(segmenter, audio, size=4001):
    items = [item for at in range(0, len(audio), size) for item in segmenter.push(audio[at : at + size])]
    return items + segmenter.flush()


def stages_of(make):
    """The stages of every pipeline that making it leaves alive."""
    before = [thing for thing in gc.get_objects() if type(thing) is Pipeline]
    made = make()
    pipes = [thing for thing in gc.get_objects() if type(thing) is Pipeline and thing not in before]
    return made and [type(stage) for pipe in pipes for stage in pipe.config.stages]


@pytest.mark.parametrize(("options", "cleaners"), [({"clean": "clean-asr"}, 1), ({"sample_rate": 48_000}, 0)])
def test_there_is_one_canceller_and_a_cleaner_only_if_asked(options, cleaners):
    stages = stages_of(lambda: Segmenter("mfcc", **options, **PAIR))
    assert (stages.count(EchoFilter), stages.count(Denoise)) == (1, cleaners)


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
