"""Phrases that are learned from sayings."""

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, Phrase
from streamfront.audio.resample import resample
from streamfront.wake.learning import score
from tests.support.signals import white
from tests.wake.recordings import ALEXA, HEY_JARVIS, RATE, REPLY, REQUEST

SAYINGS = [np.pad(resample(HEY_JARVIS, RATE, rate), RATE // 4) for rate in (15_000, 16_000, 17_500)]


def test_three_sayings_teach_a_phrase_that_the_dictionary_lacks(tmp_path):
    phrase = Phrase.from_recordings("ei jarbas", SAYINGS, sample_rate=RATE)
    assert phrase.name == "ei jarbas" and "JH AA R" in phrase.sounds.split(" | ")[0]
    scores = []
    for audio in resample(HEY_JARVIS, RATE, 18_500), ALEXA, REQUEST:
        soundfile.write(tmp_path / "said.wav", np.pad(audio, RATE // 4), RATE)
        scores.append(score(phrase, tmp_path / "said.wav", 1, is_command=False))
    assert scores[0] > 0.5 > max(scores[1:])


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (white(1, 0.01), "recording 3 holds 0 sounds"),
        (np.zeros(0, np.float32), "recording 3 holds 0 sounds"),
        (np.tile(REPLY, 4), "recording 3 is longer than 10 s"),
        (REQUEST, "recording 3 sounds unlike the others"),
    ],
)
def test_a_recording_that_is_not_the_phrase_is_named(last, message):
    with pytest.raises(AudioError, match=message):
        Phrase.from_recordings("ei jarbas", [*SAYINGS[:2], last], sample_rate=RATE)


def test_too_few_sayings_and_arrays_with_no_rate_are_refused():
    with pytest.raises(ConfigError, match="3 to 20"):
        Phrase.from_recordings("ei jarbas", SAYINGS[:2], sample_rate=RATE)
    with pytest.raises(ConfigError, match="sample_rate"):
        Phrase.from_recordings("ei jarbas", SAYINGS)
