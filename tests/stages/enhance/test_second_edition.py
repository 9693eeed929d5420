"""What the cleaner's second edition keeps and takes out, where the first did not."""

import numpy as np
import pytest
from scipy import signal

from streamfront import clean
from streamfront.audio.resample import resample
from streamfront.lab.corpus.mixing import at_level, decibels
from streamfront.lab.corpus.synthesis import resonated
from tests.wake.recordings import REPLY

RATE, FULL = 16_000, 48_000
TALK = REPLY[: 4 * RATE]


def above_8_khz(samples):
    return signal.sosfiltfilt(signal.butter(16, 9200, "high", fs=FULL, output="sos"), samples)


@pytest.mark.parametrize(("hz", "vibrato"), [(150, 0), (110, 0.003), (330, 0.02)])
def test_a_held_vowel_and_a_sung_note_are_kept(hz, vibrato):
    pitch = hz * (1 + vibrato * np.sin(2 * np.pi * 5.5 * np.arange(3 * RATE) / RATE))
    vowel = signal.sawtooth(2 * np.pi * np.cumsum(pitch) / RATE)
    for formant in (730, 1090, 2440):
        vowel = resonated(vowel, formant, 90)
    audio = np.r_[at_level(TALK, -26, RATE), at_level(vowel, -26, RATE), at_level(TALK, -26, RATE)]
    held = slice(5 * RATE, 7 * RATE)
    assert decibels(clean(audio, sample_rate=RATE)[held], audio[held]) > -3


@pytest.mark.parametrize(("kind", "least_db"), [("whine", 15), ("hiss", 6)])
def test_noise_above_8_khz_goes_even_under_speech_and_sibilants_stay(kind, least_db):
    speech, rng = resample(TALK, RATE, FULL), np.random.default_rng(0)
    hiss, time = above_8_khz(rng.standard_normal((2, len(speech)))), np.arange(len(speech)) / FULL
    noise = 0.003 * (np.sin(2 * np.pi * 10_000 * time) if kind == "whine" else hiss[0])
    spoken = signal.oaconvolve(speech**2, np.ones(960) / 960, "same") > 1e-4
    assert decibels(noise[spoken], above_8_khz(clean(speech + noise, sample_rate=FULL))[spoken]) > least_db
    sibilants = 0.03 * hiss[1] * (sibilant := (time % 1 > 0.85) & spoken)
    kept = above_8_khz(clean(speech + sibilants + noise, sample_rate=FULL))
    assert decibels(kept[sibilant], sibilants[sibilant]) > -2
