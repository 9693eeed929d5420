"""The whole canceller, with its shipped network."""

import numpy as np
import pytest

from streamfront import ConfigError, ModelError, Pipeline, extract, models
from streamfront.stages import EchoSuppressor
from tests.stages.echo.calls import PAIR
from tests.stages.echo.scenes import RATE, cancelled, echo_of, removed_db, seconds
from tests.support.signals import white


@pytest.fixture(scope="module")
def harsh(far):
    """The echo of a loudspeaker that clips."""
    return echo_of(far.clip(-0.1, 0.1))


def test_it_removes_what_the_filter_cannot_and_says_so(far, harsh):
    late = seconds(2)
    filtered, suppressed = (cancelled(harsh, far, max_suppression_db=bound)[late] for bound in (0, 80))
    assert removed_db(harsh[late], filtered) < 25 and removed_db(harsh[late], suppressed) > 35
    frames = extract(
        np.c_[harsh, far], "vad", outputs=["speech", "echo_removed_db"], sample_rate=RATE, reference_channel=1
    )
    assert np.mean(frames["speech"][200:] > 0.5) < 0.01 and np.median(frames["echo_removed_db"][200:]) > 35


def test_its_setting_bounds_it(far, harsh):
    filtered, bounded = (cancelled(harsh, far, max_suppression_db=bound) for bound in (0, 6))
    assert 4 < removed_db(filtered, bounded) < 7.5


def test_a_person_comes_through_double_talk(far, near, harsh):
    person = np.zeros_like(far)
    person[seconds(5, 13)] = 0.5 * near[seconds(0, 8)]
    assert removed_db(person[seconds(5, 13)], (cancelled(harsh + person, far) - person)[seconds(5, 13)]) > 10


def test_a_person_comes_through_unchanged_between_replies(far, near):
    played = np.r_[far[seconds(0, 4)], 0 * near]
    microphone = echo_of(played) + np.r_[np.zeros(4 * RATE, np.float32), near]
    assert removed_db(near[seconds(2)], (cancelled(microphone, played) - microphone)[seconds(6)]) > 50


def test_it_is_never_louder_than_the_microphone(far):
    microphone = echo_of(far, gain=2)
    microphone[seconds(4, 6)] = 0
    microphone[seconds(8, 10)] = microphone[seconds(8, 10)].clip(-0.01, 0.01)
    microphone[seconds(12)] = white(len(far) / RATE, 1e-4)[seconds(12)]
    output = cancelled(microphone, far)
    heard, given = (np.square(side[: 20 * RATE]).reshape(-1, RATE // 2).sum(axis=1) for side in (microphone, output))
    assert (given <= 1.05 * heard + 1e-9).all()


def test_misuse_is_named():
    with pytest.raises(ModelError, match=r"not an? echo model"):
        cancelled(white(0.1), white(0.1), model=str(models.SHIPPED / "clean.npz"))
    with pytest.raises(ConfigError, match="reference_channel"):
        Pipeline("vad", outputs=["echo_delay_ms"])
    with pytest.raises(ConfigError, match="echo_filter"):
        Pipeline({"stages": [EchoSuppressor(source="echo.blocks")], "outputs": ["speech"]}, **PAIR)
