import numpy as np
import pytest
from scipy.signal import ShortTimeFFT

from streamfront import extract
from streamfront.audio.decoding.files import read_mono
from streamfront.audio.resample import resample
from tests.stages.echo.scenes import RATE, echo_of, seconds


def delays(microphone, played, rate=RATE):
    """One for each 10 ms."""
    options = {"sample_rate": rate, "analysis_rate": rate, "reference_channel": 1}
    return extract(np.c_[microphone, played], "clean", outputs=["echo_delay_ms"], **options)["echo_delay_ms"]


@pytest.mark.parametrize("delay_ms", [0, 3, 30, 127.5, 333, 500])
@pytest.mark.parametrize("gain", [0.03, -2])
def test_any_delay_is_found_whatever_the_gain_and_polarity(far, delay_ms, gain):
    played = far[seconds(0, 4)]
    found = delays(echo_of(played, delay_ms, gain), played)[200:]
    assert (found > 0).all() and np.abs(found - delay_ms).max() < 0.2


@pytest.mark.parametrize("rate", [8000, 22_050, 48_000])
def test_it_is_in_milliseconds_at_any_rate(far, rate):
    played = far[seconds(0, 3)]
    found = delays(*(resample(side, RATE, rate) for side in (echo_of(played, 250), played)), rate)
    assert found[-1] == pytest.approx(250, abs=0.2)


def test_a_louder_person_does_not_hide_the_echo(far, near):
    played = far[seconds(0, 8)]
    found = delays(echo_of(played, 200, gain=0.3) + near[: len(played)], played)
    assert np.abs(found[300:] - 200).max() < 0.3


def test_a_person_is_not_taken_for_an_echo(far, near):
    assert not delays(near, far[: len(near)])[20:].any()  # two sounds that start at once may match for a moment


def test_two_readers_whose_vowels_happen_to_match_give_no_late_echo(data):
    names = "1098-133695", "1116-132847"  # at 4.5 s, the first is for a moment like the second 1.4 s before
    microphone, played = (read_mono(data / f"read-speech/train/{name}-0000.flac", RATE)[: 6 * RATE] for name in names)
    assert not delays(microphone, played)[20:].any()


def test_it_follows_a_jump_within_a_second(far):
    found = delays(np.r_[echo_of(far, 100)[seconds(0, 5)], echo_of(far, 300)[seconds(5)]], far)
    assert np.abs(found[200:500] - 100).max() < 0.2 and np.abs(found[600:] - 300).max() < 0.2


def test_it_outlasts_a_long_silence_but_not_headphones(far, near):
    played, pause = far[seconds(0, 4)], np.resize(near, 30 * RATE)
    found = delays(np.r_[echo_of(played), pause, near], np.r_[played, 0 * pause, far[: len(near)]])
    assert found[3390] == pytest.approx(120, abs=0.2) and found[-1] == 0


def test_it_holds_on_to_an_echo_whose_phase_the_device_has_scrambled(far):
    played = np.resize(far, 20 * RATE)
    echo, transform = echo_of(played), ShortTimeFFT.from_window("hann", RATE, 320, 160)
    sizes = np.abs(transform.stft(echo))
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(sizes.shape))
    scrambled = transform.istft(sizes * turns, k1=len(echo)).astype(np.float32)
    found = delays(np.r_[echo[seconds(0, 2)], scrambled[seconds(2)]], played)
    assert np.abs(found[200:] - 120).max() < 10
