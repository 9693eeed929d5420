import numpy as np
import pytest
from scipy.fft import dct
from scipy.linalg import solve_toeplitz

from streamfront import extract
from streamfront import stages as s
from streamfront.presets.garner import front_end
from tests.support.signals import syllables, white
from tests.support.twins import run

MEL = s.Spectrum(), s.Mel()


@pytest.mark.parametrize(("law", "plain"), [("log", np.log), ("log10", np.log10), ("root", lambda x: x**0.33)])
def test_compression_and_cepstra_agree_with_scipy(law, plain):
    stages = s.Compress(law=law, target="compressed"), s.Cepstra(source="compressed")
    frames = run(syllables(1), *MEL, *stages, outputs=["bands", "compressed", "features"])
    expected = plain(np.maximum(frames["bands"].astype(np.float64), 1e-12))
    np.testing.assert_allclose(frames["compressed"], expected, rtol=3e-6)
    np.testing.assert_allclose(
        frames["features"], dct(expected, norm="ortho")[:, :13], atol=2e-6 * np.abs(expected).sum(1).max()
    )


def test_plp_cepstra_are_those_of_the_all_pole_model():
    stages = (
        s.Compress(law="root", target="loudness"),
        s.LinearPrediction(source="loudness"),
        s.PredictorCepstra(count=20),
    )
    frames = run(syllables(0.6), *MEL, *stages, outputs=["loudness", "features"])
    for loudness, cepstra in zip(frames["loudness"].astype(np.float64), frames["features"], strict=True):
        r = dct(loudness)[:13] / (2 * len(loudness))
        a = np.r_[1, -solve_toeplitz(r[:-1], r[1:])]
        log_spectrum = np.log(a @ r / np.abs(np.fft.rfft(a, 4096)) ** 2)
        np.testing.assert_allclose(cepstra, np.fft.irfft(log_spectrum)[:20], atol=2e-4)


def test_deltas_are_regression_slopes_with_the_ends_repeated():
    frames = run(syllables(1), *MEL, s.Compress(target="log"), s.Deltas(source="log"), outputs=["log", "features"])

    def slope(x):
        return (x[3:-1] - x[1:-3] + 2 * (x[4:] - x[:-4])) / 10

    padded = np.pad(frames["log"].astype(np.float64), [(4, 4), (0, 0)], "edge")
    np.testing.assert_allclose(
        frames["features"], np.hstack([padded[4:-4], slope(padded)[2:-2], slope(slope(padded))]), atol=1e-5
    )


def test_normalisation_agrees_with_its_twin():
    normalise = s.Normalise(source="log", memory_ms=500)
    frames = run(syllables(2), *MEL, s.Compress(target="log"), normalise, outputs=["log", "features"])
    mean = variance = 0
    for t, (value, normalised) in enumerate(zip(frames["log"].astype(np.float64), frames["features"], strict=True)):
        step = max(1 - np.exp(-10 / 500), 1 / (t + 1))
        mean += step * (value - mean)
        variance += step * ((value - mean) ** 2 - variance)
        np.testing.assert_allclose(normalised, (value - mean) / np.sqrt(np.maximum(variance, 1e-10)), atol=2e-3)


@pytest.mark.parametrize("preset", ["mfcc", "snr-plp"])
def test_speech_after_a_long_pause_is_not_blown_up(speech, preset):
    cepstra = extract(np.r_[white(60, 1e-4), speech], preset, sample_rate=16_000)["features"][:, :13]
    assert np.abs(cepstra[:5990]).max() < 5
    assert np.abs(cepstra).max() < 12
    np.testing.assert_allclose(cepstra[6500:].std(axis=0), 1, atol=0.35)


@pytest.mark.parametrize("table", [1, 2, 3])
@pytest.mark.parametrize("analysis", ["dft", "mel", "gammatone", "apgf"])
def test_every_row_of_garners_tables_gives_39_values_that_ignore_the_level(analysis, table):
    loud, quiet = (
        extract(gain * syllables(1.5), front_end(analysis, table), sample_rate=16_000)["features"] for gain in (30, 3)
    )
    assert loud.shape == (148, 39)
    np.testing.assert_allclose(loud, quiet, atol=0.01)
