"""What an array gains in a room, and that it does no harm where there is nothing to gain."""

import numpy as np
import pytest

from streamfront import ConfigError, Pipeline
from streamfront import stages as s
from streamfront.lab.corpus.mixing import decibels
from tests.stages.array.rooms import FAN, PERSON, RATE, SAID, TALK, TELEVISION, front, heard, hiss, snr_db
from tests.support.signals import white

DRY = np.r_[np.zeros(2 * RATE, "f"), SAID, SAID]
SPOKEN = slice(2 * RATE, None)


def spectral_snr_db(truth, estimate):
    """By magnitudes, since the beam may have any microphone's timing."""
    frames = (one[: len(one) // 512 * 512].reshape(-1, 512) * np.hanning(512) for one in (truth, estimate))
    return snr_db(*(np.abs(np.fft.rfft(one)).ravel() for one in frames))


@pytest.mark.parametrize(("microphones", "least_db"), [(2, 3), (4, 4), (8, 4)])
def test_noise_from_one_place_is_removed(microphones, least_db):
    audio = heard(DRY, PERSON, microphones, tail=0.1)
    audio += heard(white(len(DRY) / RATE + 1, 0.03)[: len(DRY)], FAN, microphones, tail=0.1) + hiss(audio)
    before, after = (spectral_snr_db(DRY[SPOKEN], one[SPOKEN]) for one in (audio[:, 0], front(audio)))
    assert after > before + least_db


@pytest.mark.parametrize(
    "channels",
    [
        pytest.param(lambda one: np.c_[one, one], id="copies"),
        pytest.param(lambda one: np.c_[one, -one], id="opposite"),
        pytest.param(lambda one: np.c_[0 * one, one], id="dead"),
        pytest.param(lambda one: np.c_[hiss(one, 2e-5, 1), one], id="unplugged"),
        pytest.param(lambda one: np.c_[one + hiss(one, 0.05, 1), one], id="static"),
        pytest.param(lambda one: np.c_[one, one, hiss(one, 0.2, 1), one], id="static among four"),
        pytest.param(lambda one: np.c_[one / 2, np.roll(one, 2)], id="6 dB apart"),
    ],
)
def test_dry_speech_comes_through_whatever_the_other_microphone_does(channels):
    cleaned = front(channels(DRY + hiss(DRY)))
    assert spectral_snr_db(DRY[SPOKEN], cleaned[SPOKEN]) > 17
    assert abs(decibels(cleaned[SPOKEN][:8000], DRY[SPOKEN][:8000])) < 3


def test_each_of_two_talkers_with_a_channel_of_their_own_is_kept():
    turns = [np.r_[part, np.zeros(4000, "f")] for part in (SAID, TALK[: 4 * RATE], SAID)]
    audio = np.concatenate([np.outer(turn, np.eye(2, dtype="f")[number % 2]) for number, turn in enumerate(turns)])
    for turn, cleaned in zip(turns, np.split(front(audio), np.cumsum([*map(len, turns)])), strict=False):
        assert spectral_snr_db(turn, cleaned) > 12
        assert abs(decibels(cleaned, turn)) < 2


def test_the_echo_is_removed_and_the_beam_does_not_turn_to_it():
    played, person = 5 * TALK[: 9 * RATE], np.r_[np.zeros(6 * RATE, "f"), SAID, np.zeros(3 * RATE, "f")][: 9 * RATE]
    echo = heard(np.r_[np.zeros(900, "f"), np.tanh(2 * played)][: len(played)] / 3, TELEVISION, tail=0.2, seconds=0.2)
    audio = echo + heard(person, PERSON, tail=0.1) + hiss(echo, 3e-5)
    ours, alone = (
        front(np.c_[audio, played], reference_channel=4, **way) for way in ({}, {"array": None, "channel": 0})
    )
    assert decibels(audio[3 * RATE : 6 * RATE, 0], ours[3 * RATE : 6 * RATE]) > 40
    spoken = slice(6 * RATE, 6 * RATE + len(SAID))
    assert spectral_snr_db(SAID, ours[spoken]) > spectral_snr_db(SAID, alone[spoken]) - 1
    assert abs(decibels(ours[spoken], SAID)) < 4


def test_a_stage_of_your_own_takes_the_place_of_the_default():
    pipe = Pipeline({"preset": "clean", "more_stages": [s.Wpe(taps=2)]}, channels=2, array=True, echo=True)
    kinds = [stage.type for stage in pipe.config.stages]
    assert [stage.taps for stage in pipe.config.stages if stage.type == "wpe"] == [2]
    assert (
        kinds.index("array_echo_filter")
        < kinds.index("wpe")
        < kinds.index("beamformer")
        < kinds.index("echo_suppressor")
    )
    assert Pipeline(pipe.config, channels=2, array=True, echo=True).config == pipe.config


@pytest.mark.parametrize(
    ("stage", "problem"),
    [
        (s.ArrayBlocks(source="samples", target="other"), "channel axis"),
        (s.Wpe(source="array.blocks", target="other"), "array_spectra"),
        (s.ArraySynthesis(channel=1, target="other"), "channel 1 does not exist"),
    ],
)
def test_a_misfit_is_refused(stage, problem):
    with pytest.raises(ConfigError, match=problem):
        Pipeline({"preset": "clean", "more_stages": [stage]}, channels=2, array=True)
