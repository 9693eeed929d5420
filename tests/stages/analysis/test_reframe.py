import numpy as np
import pytest

import streamfront
from streamfront import stages as s
from streamfront.stages.analysis.reframe import Reframe

NOISE = np.random.default_rng(0).normal(0, 0.1, 8123).astype(np.float32)
UNCHANGED = s.Denoise(max_attenuation_db=0)


@pytest.mark.parametrize("edges", ["snip", "mirror", "centre", "pad"])
@pytest.mark.parametrize(("hop_ms", "window_ms"), [(10, 25), (10, 10), (7, 32)])
def test_audio_that_was_left_unchanged_gives_the_windows_of_the_input(edges, hop_ms, window_ms):
    stages = [UNCHANGED, Reframe(target="again")]
    config = streamfront.Config(
        stages=stages, outputs=["samples", "again"], edges=edges, hop_ms=hop_ms, window_ms=window_ms
    )
    frames = streamfront.extract(NOISE, config, sample_rate=16_000)
    whole = len(frames) - (0 if edges in ("centre", "pad") else window_ms // hop_ms)
    assert whole > 40
    np.testing.assert_array_equal(frames["again"][:whole], frames["samples"][:whole])


def test_a_trained_analysis_hears_the_cleaned_audio():
    plain = streamfront.PRESETS["fbank-enhanced"]
    cleaned = plain.but(stages=[s.Denoise(edition=2), Reframe(), *plain.stages])
    before, after = (streamfront.extract(NOISE, one, sample_rate=16_000)["features"] for one in (plain, cleaned))
    assert after.shape == before.shape
    assert after[20:].mean() < before[20:].mean() - 1


def test_it_refuses_windows():
    with pytest.raises(streamfront.ConfigError, match="kind audio"):
        streamfront.Pipeline(streamfront.Config(stages=[Reframe(source="samples")], outputs=["samples"]))
