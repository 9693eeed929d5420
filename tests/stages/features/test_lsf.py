from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfront import extract
from streamfront import stages as s
from streamfront.presets import comb
from streamfront.stages.analysis.comb_cascade import CombCascade
from streamfront.stages.features.lsf import LineSpectralFrequencies
from tests.support.signals import syllables, tone, white
from tests.support.twins import run
from tests.test_promises import EXTREMES


class AnyPredictor(s.Stage):
    """Takes samples for a predictor's coefficients, which are then seldom stable."""

    type: Literal["any_predictor"] = "any_predictor"
    source: s.Reads = "samples"
    target: s.Writes = "features"
    order: int
    scale: float

    def design(self, grid, samples):
        return s.Design(_any_predictor, [s.Signal(self.order + 1, "predictor")], {"scale": self.scale})


def _any_predictor(samples, predictor, scale):
    predictor[:] = samples[: len(predictor)] * scale


def plain_lsf(coefficients):
    """The angles of the roots of A(z) plus and minus its mirror image."""
    a = np.r_[1, coefficients, 0].astype(np.float64)
    angles = np.angle(np.r_[np.roots(a + a[::-1]), np.roots(a - a[::-1])])
    return np.sort(angles[(angles > 1e-6) & (angles < np.pi - 1e-6)])


def assert_ordered(lsf):
    assert len(lsf)
    assert (np.diff(lsf, prepend=0, append=np.pi, axis=1) > 0).all()


@pytest.mark.parametrize("order", [1, 2, 11, 12, 20])
def test_lsfs_are_the_roots_of_the_two_polynomials(order):
    stages = s.LinearPrediction(source="power", target="a", order=order), LineSpectralFrequencies(source="a")
    frames = run(syllables(0.8), s.Spectrum(), *stages, outputs=["a", "features"])
    np.testing.assert_allclose(frames["features"], [plain_lsf(a[1:]) for a in frames["a"]], atol=5e-5)


@pytest.mark.parametrize("rate", [8000, 16_000])
@pytest.mark.parametrize("config", ["cfd-lsf", comb.comb_lsf(), comb.comb_lsf("acfd", CombCascade(rectify="none"))])
def test_lsfs_are_strictly_ordered_for_extreme_audio(config, rate):
    audio = np.concatenate([*EXTREMES, tone(1000, 0.2) + tone(1001, 0.2), tone(20, 0.2), syllables(1)])
    assert_ordered(extract(audio, config, sample_rate=rate, analysis_rate=rate)["features"])


@given(order=st.integers(1, 64), scale=st.sampled_from([0, 0.1, 1, 100, 1e37]), seed=st.integers(0, 99))
def test_lsfs_are_strictly_ordered_even_for_an_unstable_predictor(order, scale, seed):
    stages = AnyPredictor(order=order, scale=scale), LineSpectralFrequencies()
    assert_ordered(run(white(0.3, 1, seed=seed), *stages)["features"])
