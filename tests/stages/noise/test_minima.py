import numpy as np
import pytest

from streamfront import extract
from streamfront import stages as s
from tests.support.signals import syllables, white
from tests.support.twins import run


@pytest.mark.parametrize("lookahead", [0, 25])
def test_floor_is_the_mean_of_the_lowest_fifth_of_the_window(lookahead):
    audio = np.r_[syllables(1), np.zeros(3000), syllables(1)]
    frames = run(audio, s.Apgf(), s.Minima(window_ms=500, lookahead_ms=10 * lookahead), outputs=["bands", "floor"])
    bands = np.maximum(frames["bands"], 1e-12)
    for t, floor in enumerate(frames["floor"]):
        end = min(t + lookahead + 1, len(bands))
        window = np.sort(bands[max(end - 50, 0) : end], axis=0)
        np.testing.assert_allclose(floor, window[: max(round(len(window) / 5), 1)].mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize(
    "analysis",
    [
        [s.Spectrum(target="bands")],
        [s.Spectrum(), s.Mel()],
        [s.Spectrum(), s.Mel(bands=64)],
        [s.Apgf()],
        [s.Gammatone()],
    ],
)
def test_noise_is_unbiased_in_steady_noise(analysis, rate):
    frames = run(white(30, rate=rate), *analysis, outputs=["bands", "noise"], rate=rate)
    error_db = 10 * np.log10(frames["noise"][100:].mean(axis=0) / frames["bands"].mean(axis=0))
    assert np.abs(error_db[2:-1]).max() < 1.5  # the end bins hold little after pre-emphasis


@pytest.mark.parametrize("preset", ["mfcc", "snr-plp"])
@pytest.mark.parametrize("step_db", [20, -20])
def test_noise_follows_a_step_within_three_seconds(preset, step_db):
    frames = extract(
        np.r_[white(3), white(6, 0.01 * 10 ** (step_db / 20), seed=1)],
        preset,
        sample_rate=16_000,
        outputs=["bands", "noise"],
    )
    assert np.abs(10 * np.log10(frames["noise"][600] / frames["bands"][310:].mean(axis=0))).mean() < 1.5


def test_snr_spectrum_is_equation_3():
    frames = run(syllables(1), s.Apgf(), s.Minima(), s.SnrSpectrum(correction=3), outputs=["bands", "floor", "snr"])
    np.testing.assert_allclose(frames["snr"], np.maximum(frames["bands"] / (3 * frames["floor"]), 1), rtol=1e-6)
    assert frames["snr"].min() == 1
