"""The adaptive filter alone, with the suppressor turned off."""

import numpy as np
import pytest

from streamfront.audio.resample import resample
from streamfront.lab.corpus.devices import drifted
from tests.stages.echo.scenes import RATE, cancelled, echo_of, removed_db, seconds
from tests.support.signals import tone


def removed(echo, played, when, person=0):
    left = cancelled(echo + person, played, max_suppression_db=0) - person
    return removed_db(echo[when], left[when])


@pytest.mark.parametrize("delay_ms", [0, 120, 500])
def test_it_learns_a_room(far, delay_ms):
    played = far[seconds(0, 8)]
    assert removed(echo_of(played, delay_ms), played, seconds(4)) > 25


@pytest.mark.parametrize("delay", [0, 800])
def test_it_learns_an_exact_copy_whose_delay_never_wavers(delay):
    hiss = np.random.default_rng(0).normal(0, 0.05, 3 * RATE).astype(np.float32)
    assert removed(0.5 * np.pad(hiss, (delay, 0))[: len(hiss)], hiss, seconds(1)) > 25


@pytest.mark.parametrize("rate", [8000, 44_100])
def test_it_learns_at_other_rates(far, rate):
    played = far[seconds(0, 8)]
    echo, played = (resample(side, RATE, rate) for side in (echo_of(played), played))
    assert removed_db(echo[4 * rate :], cancelled(echo, played, rate, max_suppression_db=0)[4 * rate :]) > 22


def test_double_talk_does_not_undo_it(far, near):
    person = np.zeros_like(far)
    person[seconds(5, 13)] = near[seconds(0, 8)]
    assert removed(echo_of(far), far, seconds(5, 13), person) > 15
    assert removed(echo_of(far), far, seconds(14), person) > 22


@pytest.mark.parametrize("ppm", [-200, 100])
def test_it_follows_a_drifting_clock(far, ppm):
    assert removed(echo_of(drifted(far, ppm)), far, seconds(8)) > 22


def test_it_models_a_loudspeaker_that_saturates(far):
    bent = np.tanh(1.5 * far / np.abs(far).max())
    by_a_line = removed_db(bent, bent - far * (bent @ far) / (far @ far))
    assert removed(echo_of(bent, gain=0.2), far, seconds(8)) > by_a_line + 3


@pytest.mark.parametrize("change", [{"seed": 1}, {"delay_ms": 320}, {"gain": 1.5}], ids=str)
def test_it_is_back_three_seconds_after_a_change(far, change):
    echo = np.r_[echo_of(far)[seconds(0, 6)], echo_of(far, **change)[seconds(6)]]
    assert removed(echo, far, seconds(9, 12)) > 18


def test_a_mute_does_not_make_it_forget(far):
    echo = echo_of(far)
    echo[seconds(6, 11)] = 0
    assert removed(echo, far, seconds(11.1, 12)) > 20


def test_speech_is_still_cancelled_after_a_long_tone(far):
    played = np.r_[far[seconds(0, 3)], tone(440, 20), far[seconds(3, 9)]]
    assert removed(echo_of(played), played, seconds(4, 23)) > 30
    assert removed(echo_of(played), played, seconds(24)) > 20


@pytest.mark.parametrize("hz", [440, 1000, 3210])
def test_it_recovers_from_a_call_that_opens_on_a_tone(far, hz):
    played = np.r_[tone(hz, 10) * np.minimum(np.arange(10 * RATE, dtype=np.float32) / RATE, 1), far[seconds(0, 6)]]
    assert removed(echo_of(played), played, seconds(13)) > 15
