import numpy as np
import pytest
from scipy.fft import dct
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from streamfront import ConfigError, extract
from streamfront import stages as s
from streamfront.lab.evaluation.reliability.metrics import narrow_band
from streamfront.stages.analysis.critical_bands import CriticalBands
from streamfront.stages.analysis.subbands import SUBBANDS_HZ
from streamfront.stages.features.subband_prediction import SubbandPrediction
from tests.support.signals import syllables, white
from tests.support.twins import run


def masking(bark):
    """Hermansky's critical-band curve, for a sound this far above the band's centre."""
    pieces = [0, 10 ** (bark + 0.5), 1, 10 ** (-2.5 * (bark - 0.5))]
    return np.select([bark < -2.5, bark < -0.5, bark <= 0.5, bark <= 1.3], pieces, 0)


def plain_rasta_plp(power, hz, low, high):
    z = 6 * np.arcsinh(np.array([low, high]) / 600)
    centres = np.linspace(*z, 11)[1::2]
    curves = masking(6 * np.arcsinh(hz / 600) - centres[:, None]) * ((low <= hz) & (hz <= high))
    logs = np.pad(np.log(power @ curves.T), [(0, 2), (0, 0)], "edge")
    filtered = lfilter([0.2, 0.1, 0, -0.1, -0.2], [1, -np.exp(-10 / 160)], logs - logs[0], axis=0)[2:]
    w = 2 * np.pi * 600 * np.sinh(centres / 6)
    loudness = (np.exp(filtered) * (w**2 + 56.8e6) * w**4 / ((w**2 + 6.3e6) ** 2 * (w**2 + 0.38e9))) ** 0.33
    for r in dct(loudness) / 10:
        a = np.r_[1, -solve_toeplitz(r[:-1], r[1:])]
        yield np.fft.irfft(np.log(a @ r / np.abs(np.fft.rfft(a, 4096)) ** 2))[:5]


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_each_subband_is_rasta_plp_of_its_own_bins(rate):
    frames = extract(
        syllables(0.8, rate), "multistream", sample_rate=rate, analysis_rate=rate, outputs=["power", "features"]
    )
    static, power = frames["features"].reshape(-1, 3, 4, 5)[:, 0], frames["power"].astype(np.float64)
    for subband, edges in enumerate(SUBBANDS_HZ):
        expected = list(plain_rasta_plp(power, np.linspace(0, rate / 2, power.shape[1]), *edges))
        np.testing.assert_allclose(static[:, subband], expected, atol=2e-4)


def test_features_do_not_depend_on_the_gain():
    audio = syllables(1)
    np.testing.assert_allclose(
        *(extract(audio * gain, "multistream", sample_rate=16_000)["features"] for gain in (1, 20)), atol=1e-4
    )


@pytest.mark.parametrize("noisy", range(4))
def test_noise_in_one_subband_changes_that_one_most_by_far(speech, noisy):
    noise = narrow_band(noisy, 16_000)[: len(speech)]
    clean, mixed = (
        extract(audio, "multistream", sample_rate=16_000)["features"]
        for audio in (speech, speech + noise * speech.std() / noise.std() / 3)
    )
    change = np.square(mixed - clean).reshape(-1, 3, 4, 5).mean(axis=(0, 1, 3))
    assert change[noisy] > 4 * np.delete(change, noisy).max()


def test_misfits_are_refused():
    with pytest.raises(ConfigError, match="order is 5, which needs more than 5 bands"):
        run(white(1), s.Spectrum(), CriticalBands(target="features"), SubbandPrediction(order=5))
    with pytest.raises(ConfigError, match="critical_bands stage"):
        run(white(1), s.Spectrum(), SubbandPrediction(source="power"))
    with pytest.raises(ConfigError, match="holds none of the 65 bins"):
        run(white(1), s.Spectrum(), CriticalBands(target="features", subbands_hz=[(140, 200)]), window_ms=5, hop_ms=5)
