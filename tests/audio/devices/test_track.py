"""A track's samples, as the device's callback takes them."""

import io
import itertools
import time

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError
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


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_iterables_and_arrays_play_in_order_with_no_gap_although_one_fails(track, caplog):
    def radio():
        yield from (np.full(100, 0.25), np.empty(0), np.full(233, 0.125))
        raise OSError("the station has gone")

    track.play(radio())
    track.play(np.full(50, -0.5))
    track.play([np.full(70, -0.25)])
    until(lambda: caplog.records and all(feed._is_complete for feed in track._queue.feeds))
    expected = np.repeat([0.5, 0.25, 0.125, -0.5, -0.25], [RATE, 100, 233, 50, 70])
    assert np.array_equal(np.trim_zeros(blocks(track, 120)), expected)
    assert not track.playing and "the station has gone" in caplog.text


def test_an_endless_generator_is_read_only_a_little_ahead_and_is_closed_by_stop():
    track, made, closed = Track(RATE, 0.08, RATE, lambda: None), itertools.count(), []

    def radio():
        try:
            for _ in made:
                yield np.full(10 * 8000, 0.5)
        finally:
            closed.append(True)

    track.play(radio(), sample_rate=8000)
    for _ in range(35):  # past the 600 s that can wait
        until(lambda: track.remaining_s > 25)
        assert track.remaining_s < 41 and np.allclose(track._next_block(20 * RATE)[100:], 0.5, atol=0.05)
    track.stop()
    until(lambda: closed)
    assert next(made) <= 75 and not track.playing


@pytest.mark.parametrize("format", ["WAV", "FLAC", "OGG"])
def test_a_files_bytes_are_refused_while_something_plays_too(track, format):
    soundfile.write(file := io.BytesIO(), np.zeros(RATE), RATE, format=format)
    with pytest.raises(AudioError, match="start a file"):
        track.play(file.getvalue())
    assert track.remaining_s == 1


@pytest.mark.parametrize("volume", [-0.1, 2, float("nan"), "loud"])
def test_a_bad_volume_is_refused(track, volume):
    with pytest.raises(ConfigError, match="from 0 to 1"):
        track.volume = volume
