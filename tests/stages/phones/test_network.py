"""The output `phones`."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

from streamfront import PRESETS, extract, models
from streamfront.stages.phones.dictionary import PHONES
from tests.support.signals import syllables, white
from tests.wake.recordings import RATE, REQUEST


def plain_twin(bands):
    """The probabilities at each step."""
    weights = {name: array.astype(float) for name, array in models.read(models.SHIPPED / "phones.npz").arrays.items()}
    bands = np.pad(bands.astype(float), ((0, 0), (0, 64 - bands.shape[1])))
    levels = np.log(bands[:, 4:52].sum(axis=1) * 1e12 + 1)
    peaks = np.array([*itertools.accumulate(levels, lambda peak, level: max(level, peak - 0.018))])
    features = np.log(np.minimum(bands * 1e12 / np.exp(peaks)[:, None], 10) + 1e-6) * 0.3 + 2.5

    def dense(x, layer):
        return x @ layer[:-1] + layer[-1]

    def normalised(x):
        return x / np.sqrt(np.mean(x**2, axis=1, keepdims=True) + 1e-4)

    def delayed(x, steps):
        return np.pad(x, ((steps, 0), (0, 0)))[: len(x)]

    hidden = dense(features[: len(features) // 3 * 3].reshape(-1, 192), weights["projection"])
    for block, taps in enumerate(weights["depthwise"]):
        mixed = normalised(sum(tap * delayed(hidden, ago) for ago, tap in enumerate(taps)))
        expanded = dense(mixed, weights["expansion"][block]).clip(0)
        hidden = delayed(hidden, block < 5) + dense(expanded, weights["contraction"][block])
    return softmax(dense(normalised(hidden), weights["head"])[:, :40], axis=1)


@pytest.mark.parametrize("rate", [16_000, 8000])
def test_the_kernel_agrees_with_its_plain_twin(rate):
    audio = np.r_[np.zeros(rate // 10), syllables(1.2, rate), white(0.5, 0.1, rate)]
    frames = extract(audio, "vad", sample_rate=rate, analysis_rate=rate, outputs=["voice.bands", "phones"])
    plain = plain_twin(frames["voice.bands"])[6:]  # the stage gives each 18 frames early
    np.testing.assert_allclose(frames["phones"][2::3][: len(plain)], plain, atol=1e-3)


@pytest.mark.parametrize("preset", PRESETS)
def test_any_preset_gives_the_phones_in_order_and_in_time(preset):
    frames = extract(np.pad(REQUEST, RATE // 2), preset, sample_rate=RATE, outputs=["phones"])
    np.testing.assert_allclose(frames["phones"].sum(axis=1), 1, atol=1e-3)
    best = frames["phones"].argmax(axis=1)
    heard = iter(PHONES[phone] for phone in best)
    assert all(phone in heard for phone in ("T", "ER", "N", "L", "AY", "T", "K", "CH"))
    assert frames.times[best > 0][[0, -1]] == pytest.approx([0.5, 0.5 + len(REQUEST) / RATE], abs=0.1)
