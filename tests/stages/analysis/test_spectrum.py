import numpy as np
import pytest
from scipy.signal import get_window

from streamfront import ConfigError
from streamfront import stages as s
from tests.support.signals import syllables, white
from tests.support.twins import framed, run


@pytest.mark.parametrize(
    ("window_ms", "power_of_two", "size"),
    [(25, True, 512), (25, False, 400), (5, True, 128), (15, False, 240), (45, False, 720), (250, True, 4096)],
)
def test_spectrum_agrees_with_numpy_at_every_kind_of_size(window_ms, power_of_two, size):
    x, window = syllables(0.6) + 0.01, 16 * window_ms
    power = run(x, s.Spectrum(power_of_two=power_of_two), outputs=["power"], window_ms=window_ms, hop_ms=5)["power"]
    frames = framed(x, window, 80)
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames = frames - 0.97 * np.c_[frames[:, 0], frames[:, :-1]]
    taper = get_window("hamming", window, fftbins=False)
    expected = np.abs(np.fft.rfft(frames * taper, size)) ** 2 * 2 / (size * taper @ taper)
    assert np.abs(np.sqrt(power) - np.sqrt(expected)).max() < 1e-6 * np.sqrt(expected.max())


def test_mel_bands_add_up_to_the_mean_square():
    bands = run(white(5, 0.1), s.Spectrum(preemphasis=0), s.Mel(bands=80, low_hz=0), outputs=["bands"])["bands"]
    assert bands.sum(axis=1).mean() == pytest.approx(0.01, rel=0.04)


@pytest.mark.parametrize(
    ("mel", "cause"), [(s.Mel(bands=256), "too narrow"), (s.Mel(high_hz=9000), "within 0 to 8000")]
)
def test_bands_that_do_not_fit_are_refused(mel, cause):
    with pytest.raises(ConfigError, match=cause):
        run(white(0.1), s.Spectrum(), mel, outputs=["bands"])
