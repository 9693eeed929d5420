"""Playback and microphone, in simulated time. Each played sample is its own number, so the offset can be read off."""

import numpy as np
import pytest
import soxr

from streamfront import AudioError, ConfigError
from streamfront.audio.reference.pairing import LivePairing, Pairing
from tests.support.signals import tone, white

RATE, SCALE = 8000, 2**-22


def offsets_ms(pairing, seconds, *, jitter_ms=0, pace=1.0, lost=(0, 0), held=(0, 0), seed=0):
    """For each row that has a reference, how long after it comes the echo of a loudspeaker that is 100 ms away.

    Playback comes 20 ms at a time, at `pace` times the microphone's rate. Between the times in `lost` the microphone
    gives nothing, and between those in `held` it keeps its audio for later.
    """
    random, events = np.random.default_rng(seed), []
    for is_played, size, period in [(True, 160, 0.02 / pace), (False, 80, 0.01)]:
        numbers = np.arange(round(seconds / period))
        due = (numbers + (not is_played)) * period
        times = np.maximum.accumulate(due + random.uniform(0, jitter_ms / 1000, len(due)))
        for number, on_time, time in zip(numbers, due, times, strict=True):
            positions = number * size + np.arange(size) + 1.0
            if is_played:
                events.append((time, 0, number, positions))
            elif not lost[0] < on_time <= lost[1]:
                events.append((held[1] if held[0] < time < held[1] else time, 1, number, positions * pace))
    rows = []
    for _, is_heard, _, positions in sorted(events, key=lambda event: event[:3]):
        samples = (positions * SCALE).astype(np.float32)
        rows.append(pairing.push(samples)) if is_heard else pairing.played(samples, RATE)
    now, reference = np.concatenate([*rows, pairing.flush()]).T / SCALE
    return 100 - (now - reference)[reference > 0] * 1000 / RATE


@pytest.mark.parametrize("seed", range(5))
def test_jitter_on_both_sides_never_moves_the_reference(seed):
    offsets = offsets_ms(Pairing(RATE, 60), 10, jitter_ms=30, seed=seed)
    assert len(offsets) > 9.8 * RATE and np.ptp(offsets) == 0 and 70 <= offsets[0] <= 140
    assert np.ptp(offsets_ms(Pairing(RATE, 0), 10, jitter_ms=30, seed=seed)) > 0  # the waiting is what does it


def test_jitter_past_the_patience_moves_it_once_or_twice():
    for seed in range(5):
        offsets = offsets_ms(Pairing(RATE, 60), 10, jitter_ms=100, seed=seed)
        assert np.count_nonzero(np.diff(offsets)) <= 2 and offsets.min() >= 0 and offsets.max() <= 210


@pytest.mark.parametrize("pace", [0.995, 1.005])
def test_live_playback_on_another_clock_stays_near(pace):
    offsets = offsets_ms(LivePairing(RATE, 60, 30), 60, jitter_ms=10, pace=pace)  # 300 ms of drift
    assert offsets.min() > 50 and offsets.max() < 190
    assert 3 <= np.count_nonzero(np.abs(np.diff(offsets)) > 1) <= 10


def test_live_playback_skips_what_the_microphone_lost_but_not_what_it_held_up():
    offsets = offsets_ms(LivePairing(RATE, 60, 30), 5, lost=(1, 2))
    assert offsets.min() < -800 and np.all(np.abs(offsets[-2 * RATE :] - 100) <= 20)
    assert np.ptp(offsets_ms(LivePairing(RATE, 60, 30), 5, held=(1, 3))) == 0


def reference(pairing, length):
    return np.concatenate([pairing.push(np.zeros(length, np.float32)), pairing.flush()])[:, 1]


def test_replies_at_any_rate_and_in_any_form_follow_each_other():
    pairing, rates = Pairing(16_000, 60), (22_050, 16_000, 48_000)
    replies = [tone(440, 0.2, rate=rate) * np.hanning(rate // 5) for rate in rates]
    pcm = np.rint(32768 * replies[0]).astype("<i2").tobytes()
    for start in range(0, len(pcm), 333):  # which splits samples
        pairing.played(pcm[start : start + 333], rates[0])
    pairing.played(replies[1].astype("<f4").tobytes(), rates[1], "f32le")
    pairing.played(np.column_stack([2 * replies[2], 0 * replies[2]]), rates[2])
    expected = [*(soxr.resample(reply, rate, 16_000) for reply, rate in zip(replies, rates, strict=True)), [0] * 400]
    np.testing.assert_allclose(reference(pairing, 10_000), np.concatenate(expected), atol=1e-4)


def test_a_reply_after_a_silence_or_an_interruption_starts_at_the_next_sample():
    pairing, reply = Pairing(16_000, 60), white(0.1)
    pairing.played(reply, 16_000)
    assert [len(pairing.push(np.zeros(length, np.float32))) for length in (2000, 560, 1, 5)] == [1600, 0, 961, 5]
    pairing.played(white(5, seed=1), 24_000)
    pairing.push(np.zeros(100, np.float32))
    pairing.played(b"\1", 24_000)
    pairing.interrupt()
    pairing.played(reply, 16_000)
    np.testing.assert_array_equal(reference(pairing, 2000), np.pad(reply, (0, 400)))


@pytest.mark.parametrize(
    ("reply", "rate", "error", "words"),
    [
        (np.zeros(120 * 8000), 8000, AudioError, r"120\.1 s of playback .* limit is 120 s"),
        ([0.1, np.nan], 8000, AudioError, "NaN"),
        (np.zeros((2, 800)), 8000, AudioError, "transpose"),
        ("hello.wav", 8000, AudioError, "not str"),
        (np.zeros(800), 22.05, ConfigError, "sample_rate is 22.05"),
    ],
)
def test_a_refused_reply_changes_nothing(reply, rate, error, words):
    troubled, plain = Pairing(16_000, 60), Pairing(16_000, 60)
    for pairing in (troubled, plain):
        pairing.played(white(0.1, rate=24_000), 24_000)
    with pytest.raises(error, match=words):
        troubled.played(reply, rate)
    for pairing in (troubled, plain):
        pairing.played(white(0.1, rate=24_000), 24_000)
    np.testing.assert_array_equal(reference(troubled, 4000), reference(plain, 4000))
