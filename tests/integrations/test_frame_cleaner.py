"""What the frameworks' filters share."""

import itertools

import numpy as np
import pytest

from streamfront import Cleaner, load_config
from streamfront.integrations.frame_cleaner import FrameCleaner
from tests.integrations.cleaning import assert_cleaned, expected, noisy


@pytest.mark.parametrize("rate", [8000, 11_025, 22_050, 48_000])
def test_a_frame_of_any_size_gets_one_of_the_same(speech, rate):
    pcm, cleaner = noisy(speech, rate, 1), FrameCleaner(load_config("clean-asr"), rate, 1)
    cuts = itertools.accumulate([0, 0, *[1] * (rate // 5), 4063, 2, 321, 2 * rate])
    frames = [pcm.tobytes()[start:end] for start, end in itertools.pairwise(cuts)]
    cleaned = [cleaner.clean(frame) for frame in frames]
    assert list(map(len, cleaned)) == list(map(len, frames))
    assert_cleaned(np.frombuffer(b"".join(cleaned), "<i2"), pcm, rate)


def test_peaks_past_full_scale_neither_wrap_nor_lie_flat(speech):
    shouted = (np.clip(20 * speech[:48_000], -1, 1) * 32767).astype(np.int16)
    exact = expected(shouted, 16_000, "clean") / 32768
    heard = np.frombuffer(FrameCleaner(Cleaner().config, 16_000, 1).clean(shouted.tobytes()), "<i2") / 32768
    assert np.abs(exact).max() > 1
    assert np.all(np.diff(heard[np.argsort(exact)]) >= 0)
    assert np.abs(heard[np.abs(exact) < 1.05]).max() < 0.999
    assert np.abs(heard - exact)[np.abs(exact) < 0.7].max() < 1e-4
