"""The preset `cochlear`, and the smoothing of its particle filter's gain."""

from typing import get_args

import numpy as np
import pytest
from scipy import ndimage

from streamfront import ConfigError, ModelError, extract
from streamfront import stages as s
from streamfront.presets.cochlear import Part, chain
from tests.stages.enhance.scenes import in_white, rms
from tests.support.twins import run
from tests.wake.recordings import REPLY

SPEECH = REPLY[:64_000]
NOISY = in_white(SPEECH, 5)


def signal(audio, config="cochlear", name="features", rate=16_000):
    return extract(audio, config, sample_rate=16_000, analysis_rate=rate, outputs=[name])[name]


@pytest.mark.parametrize(("bands", "reach_ms", "reach_bands"), [(32, 20, 4), (21, 0, 1), (5, 50, 9)])
def test_the_smoothed_gain_is_scipys_moving_average(bands, reach_ms, reach_bands):
    before = s.Spectrum(), s.Mel(bands=bands), s.Minima(target="estimate")
    smoothing = s.GainSmoothing(reach_ms=reach_ms, reach_bands=reach_bands)
    frames = run(NOISY, *before, smoothing, outputs=["bands", "estimate", "enhanced"])
    gain = np.minimum(frames["estimate"] / frames["bands"], 1, dtype=float)
    mean = ndimage.uniform_filter(gain, (reach_ms // 5 + 1, 2 * reach_bands + 1), mode="nearest")
    np.testing.assert_allclose(frames["enhanced"], frames["bands"] * mean**1.5, rtol=1e-4)


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_the_filter_brings_noisy_channels_and_features_nearer_to_the_clean(rate):
    def distance(config, name, scale):
        return rms(scale(signal(NOISY, config, name, rate)) - scale(signal(SPEECH, config, name, rate)))

    assert distance("cochlear", "enhanced", np.cbrt) < 0.8 * distance("cochlear", "bands", np.cbrt)
    assert distance("cochlear", "features", np.array) < 0.95 * distance(chain("particle"), "features", np.array)


def test_the_features_do_not_depend_on_the_microphones_gain():
    assert rms(signal(NOISY * 0.05) - signal(NOISY * 2)) < 0.01


@pytest.mark.parametrize("part", get_args(Part))
def test_each_part_can_be_left_out_and_changes_the_features(part):
    assert [part in stage.type for stage in chain().stages].count(True) == 1
    assert not any(part in stage.type for stage in chain(part).stages)
    assert rms(signal(NOISY, chain(part)) - signal(NOISY)) > 0.02


def test_misfits_are_named():
    with pytest.raises(ConfigError, match="sohn"):
        chain("son")
    with pytest.raises(ModelError, match=r"trained with gammatone\.width=0\.6"):
        signal(NOISY, chain().but(stages=[chain().stages[0].but(width=1), *chain().stages[1:]]))
