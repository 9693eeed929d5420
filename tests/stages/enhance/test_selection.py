import numpy as np
import pytest

from streamfront import extract
from tests.stages.enhance.scenes import in_white
from tests.support.signals import syllables


def test_suitability_is_the_energy_normalised_variance():
    frames = extract(syllables(1.5), "vts", sample_rate=16_000, outputs=["enhanced", "suitability", "keep"])
    x = np.sqrt(np.float64(frames["enhanced"]))
    expected = np.square(x - x.mean(axis=1, keepdims=True)).sum(axis=1) / np.square(x).sum(axis=1)
    np.testing.assert_allclose(frames["suitability"], expected, atol=1e-5)
    np.testing.assert_array_equal(frames["keep"], frames["suitability"] > 0.17)


@pytest.mark.parametrize("preset", ["vts-am", "cochleagram"])
def test_speech_is_kept_and_noise_is_not_and_no_frame_is_dropped(speech, preset):
    loudness = extract(speech, "mfcc", sample_rate=16_000, outputs=["bands"])["bands"].sum(axis=1)
    keep = extract(in_white(speech, 10), preset, sample_rate=16_000, outputs=["features", "keep"])["keep"]
    assert len(keep) == len(loudness)
    loud = np.percentile(loudness, 95)
    assert keep[loudness > loud / 10].mean() > 0.85
    assert keep[loudness < loud / 1000].mean() < 0.3


@pytest.mark.parametrize("preset", ["vts", "mfcc"])
def test_digital_silence_is_not_kept(preset):
    assert extract(np.zeros(8000), preset, sample_rate=16_000, outputs=["keep"])["keep"].tolist() == [0] * 48
