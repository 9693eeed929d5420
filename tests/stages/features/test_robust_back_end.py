import numpy as np
import pytest
from scipy.ndimage import convolve1d
from scipy.signal import savgol_filter

from streamfront import ConfigError, Pipeline, extract
from streamfront import stages as s
from tests.support.signals import syllables, white
from tests.support.twins import run

MEL = (s.Spectrum(), s.Mel())


def test_peak_floor_agrees_with_its_twin():
    frames = run(syllables(2), *MEL, s.PeakFloor(floor_db=20, fall_ms=500), outputs=("bands", "relative"))
    peak, expected = 0.0, []
    for bands in frames["bands"].astype(float):
        peak += (bands.mean() - peak) * (1 - np.exp(-10 / (100 if bands.mean() > peak else 500)))
        expected.append(bands / peak + 0.01)
    np.testing.assert_allclose(frames["relative"], expected, rtol=1e-4)


def test_trends_are_savitzky_golay_derivatives_at_the_middle_of_the_window():
    trends = s.Trends(target="trends", behind_ms=60, ahead_ms=20, smooth_ms=10)
    frames = run(syllables(1), *MEL, s.Compress(), trends, outputs=("features", "trends"))
    values = frames["features"].astype(float)
    level, slope, curvature = np.split(frames["trends"], 3, axis=1)
    np.testing.assert_allclose(level, convolve1d(values, [0.25, 0.5, 0.25], axis=0, mode="nearest"), atol=1e-4)
    for order, ours in enumerate([slope, curvature], 1):
        np.testing.assert_allclose(ours[2:], savgol_filter(values, 9, 2, order, axis=0, mode="nearest")[:-2], atol=1e-4)


def test_even_length_agrees_with_its_twin_and_knows_the_spread_of_trends(speech):
    stages = (*MEL, s.Compress(), s.Cepstra(), s.Normalise(), s.Trends(), s.EvenLength(target="even", softness=0.5))
    frames = run(speech, *stages, outputs=("features", "even"))
    scaled = frames["features"] / Pipeline({"stages": stages}).signals["features"].spread
    np.testing.assert_allclose(scaled.std(axis=0).reshape(3, 13).mean(axis=1), 1, rtol=0.35)
    np.testing.assert_allclose(frames["even"], scaled / np.sqrt(np.mean(scaled**2, 1, keepdims=True) + 0.5), atol=1e-5)


def test_even_length_refuses_values_of_unknown_spread():
    with pytest.raises(ConfigError, match="spread is known"):
        Pipeline({"stages": (*MEL, s.Compress(), s.Trends(), s.EvenLength())})


def test_root_cepstra_under_a_peak_floor_know_their_spread(speech):
    stages = (*MEL, s.PeakFloor(), s.Compress(source="relative", law="root", exponent=0.1), s.Cepstra())
    expected = Pipeline({"stages": stages}).signals["features"].spread
    assert np.all(np.abs(np.log(run(speech, *stages)["features"].std(axis=0) / expected)) < np.log(3))


@pytest.mark.parametrize("analysis_rate", [8000, 16_000])
def test_robust_ignores_the_level(speech, analysis_rate):
    loud, quiet = (
        extract(speech * gain, "robust", sample_rate=16_000, analysis_rate=analysis_rate)["features"]
        for gain in (1, 0.01)
    )
    assert np.abs(loud - quiet)[100:].mean() < 0.01


def test_robust_moves_less_than_mfcc_when_noise_is_added(speech):
    noisy = speech + white(15, speech.std() / 2)[: len(speech)]

    def likeness(preset):
        clean, heard = (extract(audio, preset, sample_rate=16_000)["features"].T for audio in (speech, noisy))
        return np.mean([np.corrcoef(pair)[0, 1] for pair in zip(clean, heard, strict=True)])

    assert likeness("robust") > likeness("mfcc") + 0.05


@pytest.mark.parametrize("sample_rate", [8000, 16_000, 44_100])
@pytest.mark.parametrize("analysis_rate", [8000, 16_000])
def test_robust_waits_at_most_60_ms(sample_rate, analysis_rate):
    assert Pipeline("robust", sample_rate=sample_rate, analysis_rate=analysis_rate).latency_ms <= 60
