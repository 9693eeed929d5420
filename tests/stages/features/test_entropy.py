import numpy as np
import pytest
from scipy.special import entr

from streamfront import stages as s
from streamfront.stages.features.entropy import SpectralEntropy
from tests.support.signals import syllables
from tests.support.twins import run


@pytest.mark.parametrize("bands", [1, 5, 256])
def test_each_band_gives_its_share_of_the_entropy(bands):
    frames = run(syllables(0.6), s.Spectrum(), SpectralEntropy(bands=bands), outputs=["power", "features"])
    bits = entr(frames["power"] / frames["power"].sum(axis=1, keepdims=True, dtype=np.float64)) / np.log(2)
    expected = np.add.reduceat(bits, np.arange(bands) * 257 // bands, axis=1)
    np.testing.assert_allclose(frames["features"], expected, atol=2e-5)


def test_silence_has_the_entropy_of_a_flat_spectrum():
    np.testing.assert_allclose(
        run(np.zeros(800), s.Spectrum(), SpectralEntropy(bands=1))["features"], np.log2(257), 1e-5
    )
