import numpy as np

from streamfront.audio.writers.limiter import Limiter


def limited(samples, size):
    limiter = Limiter(16_000, 0.9)
    parts = [limiter.push(samples[at : at + size]) for at in range(0, len(samples), size)]
    return np.concatenate([*parts, limiter.flush()])


def test_only_the_surroundings_of_a_peak_change_and_smoothly_however_the_audio_is_cut():
    samples = np.full(4000, 0.5, np.float32)
    samples[[0, 2000, 3999]] = 1.8, -1.8, 1.8
    gain = limited(samples, 4000) / samples
    np.testing.assert_allclose(gain[[0, 2000, 3999]], 0.5, rtol=1e-6)
    assert np.all(gain[161:1840] == 1)
    assert np.abs(np.diff(gain)).max() < 0.5 / 160
    for size in (1, 159, 1000):
        np.testing.assert_array_equal(limited(samples, size) / samples, gain)


def test_audio_shorter_than_the_ramp_keeps_its_length():
    assert limited(np.full(3, 0.25, np.float32), 2).tolist() == [0.25] * 3
