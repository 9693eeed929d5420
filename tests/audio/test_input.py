"""The input gives the mix, then the reference, and then each microphone if a stage asks for those."""

import numpy as np
import pytest

from streamfront import Pipeline
from streamfront.audio.input import Input
from tests.support.signals import assert_identical, pushed, syllables, white

A, B, C = (white(0.5, 0.05, seed=seed).astype(np.float32) for seed in range(3))
MIX = np.float32((A.astype(float) + C) / 2)


@pytest.mark.parametrize(
    ("chunk", "options", "rows"),
    [
        (A, {}, [A, A]),
        (np.c_[A, C], {"channels": 2}, [MIX, A, C]),
        (np.c_[A, C], {"channels": 2, "channel": 1}, [C, C]),
        (np.c_[A, B, C], {"channels": 3, "reference_channel": 1}, [MIX, B, A, C]),
    ],
)
def test_microphones_follow_the_mix_and_the_reference(chunk, options, rows):
    source = Input(**options)
    source.keep_microphones()
    assert source.rows == len(rows)
    np.testing.assert_array_equal(source.push(chunk), rows)


def test_microphones_that_wait_for_playback_are_saved():
    source = Input(channels=2, echo=True)
    source.keep_microphones()
    source.playback().played(B[:4000], 16_000)
    first = source.push(np.c_[A, C][:4500])
    assert first.shape == (4, 4000)
    source, _, _ = Input.restore(source.save(Pipeline("mfcc").config, 4000, {}))
    source.keep_microphones()
    source.playback().played(B[4000:], 16_000)
    np.testing.assert_array_equal(np.c_[first, source.push(np.c_[A, C][4500:])], [MIX, B, A, C])


def test_a_pipeline_takes_its_reference_from_played_as_from_a_channel():
    reply = syllables(1).astype(np.float32)
    microphone = np.float32(0.5 * np.roll(reply, 800) + white(1, 1e-4))
    pipe = Pipeline("mfcc", echo=True)
    pipe.played(reply)
    expected = pushed(Pipeline("mfcc", channels=2, reference_channel=1), np.c_[microphone, reply], [16_000])
    assert_identical(pushed(Pipeline.restore(pipe.snapshot()), microphone, [777]), expected)
