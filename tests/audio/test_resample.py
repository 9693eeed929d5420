import numpy as np
import pytest
import soxr

from streamfront.audio.resample import resample
from tests.support.signals import tone

RATES = [(48_000, 16_000), (44_100, 16_000), (8000, 16_000), (44_101, 16_000), (384_000, 8000), (4001, 48_000)]


def level_db(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=np.float64)))


@pytest.mark.parametrize(("source", "target"), RATES)
def test_the_passband_agrees_with_soxr_in_level_and_time(source, target):
    audio = sum(tone(share * min(source, target) / 2, 0.5, rate=source) for share in (0.02, 0.31, 0.6, 0.88))
    audio = audio * np.hanning(len(audio)).astype(np.float32)
    ours, theirs = resample(audio, source, target), soxr.resample(audio, source, target, "VHQ")
    assert len(ours) - len(theirs) in (0, 1)
    assert level_db(ours[: len(theirs)] - theirs) < level_db(theirs) - 65  # soxr's own passband droops a little


@pytest.mark.parametrize(("source", "target"), RATES)
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_tone_comes_out_as_the_same_tone(source, target, share):
    hz, inner = share * min(source, target) / 2, slice(target // 20, target // 5)
    ideal = tone(hz, 0.3, rate=target)[inner]
    assert level_db(resample(tone(hz, 0.3, rate=source), source, target)[inner] - ideal) < level_db(ideal) - 85


@pytest.mark.parametrize(("source", "target"), [pair for pair in RATES if pair[0] > pair[1]])
@pytest.mark.parametrize("share", [1.01, 1.2, 2.5])
def test_nothing_above_the_new_nyquist_frequency_aliases(source, target, share):
    audio = tone(share * target / 2, 0.3, rate=source)
    assert level_db(resample(audio, source, target)[200:-200]) < level_db(audio) - 85
