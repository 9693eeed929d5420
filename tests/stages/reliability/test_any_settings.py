"""Any settings within bounds give finite values. Under NUMBA_BOUNDSCHECK=1 this also checks every index."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamfront import stages as s
from streamfront.presets.multistream import rasta_plp
from streamfront.stages.analysis.comb import Comb
from streamfront.stages.analysis.comb_cascade import CombCascade
from streamfront.stages.analysis.critical_bands import CriticalBands
from streamfront.stages.reliability.harmonicity import Harmonicity
from tests.support.signals import white
from tests.support.twins import run

framings = st.builds(
    lambda rate, window_ms, share, edges: {
        "rate": rate,
        "window_ms": window_ms,
        "hop_ms": max(1, share * window_ms),
        "edges": edges,
    },
    st.sampled_from([8000, 9999, 16_000, 48_000]),
    st.sampled_from([2, 7.3, 25, 250]),
    st.sampled_from([0.07, 0.4, 1]),
    st.sampled_from(["snip", "mirror", "centre"]),
)


def loud_then_silent(rate):
    return np.r_[np.clip(white(0.3, 16, rate), -16, 16), np.zeros(rate // 5)]


@given(framing=framings, window_ms=st.sampled_from([25, 125, 500]), count=st.integers(1, 8))
def test_harmonicity(framing, window_ms, count):
    subbands = [(50, 100), (3900, 3950), (50, 3950), *[(300, 900)] * 5][:count]
    stage = Harmonicity(subbands_hz=subbands, window_ms=window_ms)
    index = run(loud_then_silent(framing["rate"]), stage, outputs=["harmonicity"], **framing)["harmonicity"]
    assert index.size
    assert ((index >= 0) & (index <= 1)).all()


@given(
    framing=framings,
    delays=st.sampled_from([2, 7, 47, 48, 1024]),
    cascade=st.builds(CombCascade, oversampling=st.integers(1, 2), first_order=st.booleans()),
)
def test_combs(framing, delays, cascade):
    stages = Comb(delays=delays), cascade, s.LinearPrediction(order=1)
    assert np.isfinite(run(loud_then_silent(framing["rate"]), *stages, **framing)["features"]).all()


@given(channels=st.integers(2, 32), count=st.integers(1, 8))
def test_subband_features(channels, count):
    bands = CriticalBands(subbands_hz=[(216, 3769)] * count, channels=channels)
    assert np.isfinite(run(loud_then_silent(16_000), *rasta_plp(bands, channels - 1))["features"]).all()
