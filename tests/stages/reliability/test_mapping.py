import numpy as np
import pytest

from streamfront import ConfigError, ModelError, extract, models
from streamfront import stages as s
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.evaluation.noises import white as white_noise
from streamfront.lab.evaluation.reliability.metrics import calibration, in_narrow_bands
from streamfront.stages.reliability.harmonicity import Harmonicity
from streamfront.stages.reliability.mapping import Reliability
from tests.support.signals import syllables
from tests.support.twins import run

every_rate = pytest.mark.parametrize("rate", [8000, 16_000])


def unseen_talks(data, rate):
    """One recording of each test speaker."""
    files = {path.name.split("-")[0]: path for path in sorted((data / "read-speech/test").glob("*.flac"))}
    return [read_mono(path, rate) for path in files.values()]


def mapped(harmonicity=None, **settings):
    stages = harmonicity or Harmonicity(), Reliability(**settings)
    return run(syllables(1), *stages, outputs=["harmonicity", "reliability"])


def saved(path, above):
    models.Model("reliability", {"above": above}, {"analysis_rate": 16_000}, "").save(path)
    return str(path)


def test_the_model_is_interpolated_in_threshold_and_harmonicity(tmp_path):
    above = np.tile([[0.2, 1.0, 1.0], [0.0, 0.4, 0.8]], (4, 1, 1))  # at -21 and at 39 dB
    frames = mapped(model=saved(tmp_path / "m.npz", above), thresholds_db=[-21, 9, 24, 39])
    for subband, share in enumerate([0, 0.5, 0.75, 1]):
        curve = (1 - share) * above[0, 0] + share * above[0, 1]
        expected = np.interp(frames["harmonicity"][:, subband], [0, 0.5, 1], curve)
        np.testing.assert_allclose(frames["reliability"][:, subband], expected, atol=1e-6)


@every_rate
def test_the_subband_with_narrow_band_noise_is_the_least_reliable(data, rate):
    clean, *noisy = in_narrow_bands(unseen_talks(data, rate), rate)
    assert np.argmin(noisy, axis=1).tolist() == [0, 1, 2, 3]
    assert (np.diag(noisy) < clean - 0.1).all()


@every_rate
def test_reliability_is_calibrated_on_unseen_speakers(data, rate):
    shares, gap = calibration(unseen_talks(data, rate), white_noise(rate), rate, np.linspace(0, 1, 6))
    assert gap < 0.06
    np.testing.assert_allclose(shares, [0.1, 0.3, 0.5, 0.7, 0.9], atol=0.1)


@pytest.mark.parametrize("preset", ["cfd", "whisper"])
def test_other_framings_give_nearly_the_same_reliability(speech, preset):
    usual, other = (
        extract(speech, name, sample_rate=16_000, outputs=["reliability"]) for name in ("multistream", preset)
    )
    for mine, theirs in zip(usual["reliability"].T, other["reliability"].T, strict=True):
        assert np.abs(np.interp(usual.times, other.times, theirs) - mine).mean() < 0.03


def test_misfits_are_refused(tmp_path):
    with pytest.raises(ModelError, match=r"harmonicity\.window_ms=125"):
        mapped(Harmonicity(window_ms=60))
    with pytest.raises(ModelError, match=r"harmonicity\.subbands_hz"):
        mapped(Harmonicity(subbands_hz=[(200, 900)]), thresholds_db=[9])
    with pytest.raises(ConfigError, match="thresholds_db has 1 values for 4 subbands"):
        mapped(thresholds_db=[9])
    with pytest.raises(ModelError, match="too small"):
        mapped(model=saved(tmp_path / "small.npz", np.ones((4, 2, 1))))
    with pytest.raises(ModelError, match="outside 0 to 1"):
        mapped(model=saved(tmp_path / "large.npz", np.full((4, 2, 2), 1.5)))
    with pytest.raises(ConfigError, match="harmonicity stage"):
        run(syllables(1), s.Spectrum(), s.Mel(), s.Compress(), s.Cepstra(count=4), Reliability(source="features"))
