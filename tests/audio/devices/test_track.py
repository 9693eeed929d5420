"""A track's samples, as the device's callback takes them."""

import numpy as np
import pytest

from streamfront import ConfigError
from streamfront.audio import Track

RATE, BLOCK = 16_000, 160


def blocks(track, count):
    return np.concatenate([track._next_block(BLOCK) for _ in range(count)])


@pytest.fixture
def track():
    track = Track(RATE, 0.08, RATE, lambda: None)
    track.play(np.full(RATE, 0.5))
    return track


def test_every_change_is_a_ramp(track):
    played = [blocks(track, 5)]
    changes = [
        lambda: setattr(track, "volume", 0.2),
        track.pause,
        track.resume,
        lambda: setattr(track, "volume", 1),
        track.stop,
    ]
    for change in changes:
        change()
        played.append(blocks(track, 5))
    assert [part[-1] for part in played] == pytest.approx([0.5, 0.1, 0, 0.1, 0.5, 0])
    assert np.abs(np.diff(np.concatenate(played))).max() < 0.005


def test_a_pause_keeps_the_rest_and_the_count_of_what_is_left(track):
    blocks(track, 20)
    assert track.remaining_s == pytest.approx(0.8 + 0.08)
    track.pause()
    fading = blocks(track, 100)
    assert track.playing and track.remaining_s == pytest.approx(0.77, abs=0.011) and not fading[4 * BLOCK :].any()
    track.resume()
    assert np.count_nonzero(blocks(track, 100)) == pytest.approx(0.77 * RATE, abs=BLOCK + 1) and not track.playing


@pytest.mark.parametrize("volume", [-0.1, 2, float("nan"), "loud"])
def test_a_bad_volume_is_refused(track, volume):
    with pytest.raises(ConfigError, match="from 0 to 1"):
        track.volume = volume
