"""Naming, forgetting, saving and loading the voice that a stream follows."""

import json
import pickle

import numpy as np
import pytest

from streamfront import PRESETS, ConfigError, Frames, Pipeline, Segmenter, SnapshotError, StreamError, Utterance
from streamfront.core.snapshot import Envelope
from tests.stages.voice.scenes import MAN, RATE, WOMAN, far, said, scene
from tests.support.signals import assert_identical, pushed, white


def pipeline(config="vad", **options):
    return Pipeline(config, outputs=["foreground", "talker"], **options)


def hears(pipe, speech):
    return np.mean(pipe.push(scene(1, speech)[0])["talker"][-len(speech) // 160 :]) > 0


@pytest.mark.parametrize("config", ["vad", PRESETS["vad"].but(hop_ms=20), PRESETS["vad"].but(hop_ms=5)])
def test_a_named_voice_is_kept_in_the_same_breath_and_does_not_give_way_to_a_nearer_one(data, config):
    pipe, person = pipeline(config), far(data, said(data, WOMAN, 0, 9))
    assert hears(pipe, said(data, MAN, 0, 3)) and not hears(pipe, person[: 2 * RATE])
    now = pipe.received / RATE
    assert pipe.talker.follow(now - 0.9, now - 0.1)
    assert (pipe.push(person[2 * RATE : 4 * RATE])["talker"][2:] == 1).mean() > 0.9
    assert not hears(pipe, said(data, MAN, 4, 8)) and hears(pipe, person[5 * RATE :])
    pipe.talker.forget()
    assert hears(pipe, said(data, MAN, 8, 11)) and not hears(pipe, person[5 * RATE :])


def test_chunking_and_snapshots_change_nothing(data):
    audio, _ = scene(0.5, said(data, MAN, 0, 2), 0.5, said(data, WOMAN, 1, 3), 0.5, said(data, MAN, 3, 5))

    def run(sizes, move):
        pipe = pipeline()
        first = pushed(pipe, audio[:64_123], sizes, flush=False)
        pipe = move(pipe)
        assert pipe.talker.follow(3.1, 3.9)
        return Frames.concatenate([first, pushed(move(pipe), audio[64_123:], sizes)])

    whole = run([len(audio)], lambda pipe: pipe)
    assert_identical(run([77, 1000], lambda pipe: Pipeline.restore(pipe.snapshot())), whole)
    assert whole["talker"][450] == 1 and whole["talker"][-30] == -1


@pytest.mark.parametrize("rate", [16_000, 8000])
def test_a_saved_voice_is_followed_in_another_stream_at_another_gain(data, rate):
    pipe = pipeline(analysis_rate=rate)
    pipe.push(said(data, MAN, 0, 8))
    segmenter = Segmenter("vad", endpoint_on="foreground", analysis_rate=rate, pause_ms=700)
    segmenter.talker.load(pipe.talker.save())
    audio, spans = scene(1, said(data, WOMAN, 0, 3), 1, said(data, MAN, 10, 13, -15), 1, floor=1e-4)
    found = [item for item in pickle.loads(pickle.dumps(segmenter)).push(audio) if isinstance(item, Utterance)]
    assert [utterance.start for utterance in found] == pytest.approx([spans[1][0]], abs=0.3)


def test_mistakes_are_named_and_change_nothing(data):
    with pytest.raises(ConfigError, match="endpoint on 'foreground'"):
        Segmenter("vad").talker.forget()
    pipe = pipeline()
    with pytest.raises(StreamError, match="nobody has spoken"):
        pipe.talker.save()
    pipe.push(np.r_[said(data, MAN, 0, 4), white(3, 1e-4)])
    before, saved = pipe.snapshot(), pipe.talker.save()
    assert not pipe.talker.follow(5.5, 6.5)
    for times in (1, 3), (7.5, 8):
        with pytest.raises(StreamError, match=r"at 7\.00 s and keeps its last 5 s"):
            pipe.talker.follow(*times)
    for times in (4, 3), (3, np.nan), ("3", 4), (None, 4):
        with pytest.raises(ConfigError, match="seconds of the stream"):
            pipe.talker.follow(*times)

    def sealed(version=1, **changes):
        return Envelope(b"SFVOIC", version).seal(json.loads(saved[12:-4]) | changes)

    for wrong, cause in [
        (before, "not a saved voice"),
        ("voice.bin", "not a saved voice"),
        (saved[:-9], "damaged or cut short"),
        (sealed(2), "version 2"),
        (sealed(network="0" * 16), "another speaker network"),
        (sealed(embedding=[0.1] * 47), "embedding"),
        (sealed(embedding=[np.nan] * 48), "embedding"),
        (sealed(bands=52), "another bandwidth"),
        (sealed(weight=-1), "weight"),
    ]:
        with pytest.raises(SnapshotError, match=cause):
            pipe.talker.load(wrong)
    assert pipe.snapshot() == before
