import numpy as np
import pytest

from streamfront import PRESETS, extract
from streamfront.stages import EchoGate
from tests.stages.echo.scenes import RATE, echo_of
from tests.stages.voice.scenes import scene
from tests.wake.recordings import REPLY, REQUEST


def gated(microphone, played):
    config = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, EchoGate(target="gated")])
    pairs = np.c_[microphone, played].astype(np.float32)
    return extract(pairs, config, sample_rate=RATE, reference_channel=1, outputs=["speech", "gated", "echo_removed_db"])


def test_with_a_silent_loudspeaker_it_changes_nothing():
    frames = gated(audio := scene(0.5, REQUEST, 0.5)[0], 0 * audio)
    assert frames["speech"].max() > 0.9 and frames["gated"] == pytest.approx(frames["speech"], abs=1e-5)


def test_it_is_shut_for_the_first_echo_and_then_lowers_the_odds_by_the_erle():
    played = np.pad(REPLY[: 5 * RATE], (RATE, 0))
    frames = gated(echo_of(played, gain=2), played)
    speech, after, removed_db = (frames[name] for name in frames)
    assert speech[:250].max() > 0.6 > after.max() and 80 < np.count_nonzero(after == 0) < 200
    high = (removed_db > 30) & (after > 0)
    odds = after[high] / (1 - after[high]) * (1 - speech[high]) / speech[high]
    assert high.any() and odds == pytest.approx(np.exp(-3.5), rel=0.01)
