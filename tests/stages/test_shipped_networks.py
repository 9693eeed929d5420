"""Each shipped network, and the echo canceller, at its job. These need only the sample in the repository."""

from importlib.resources import files

import numpy as np
import pytest

from streamfront import PRESETS, clean, extract
from streamfront.audio import read_mono
from streamfront.audio.resample import resample
from tests.stages.echo.scenes import RATE, cancelled, echo_of, removed_db, seconds
from tests.support.signals import white

SPEECH = read_mono(files("streamfront_clients") / "web/sample.wav", RATE)
"""Two synthesised sentences, with a pause before, between and after them."""
NOISE = white(len(SPEECH) / RATE, SPEECH.std() / 2)  # an SNR of 6 dB
REPLY = np.tile(SPEECH, 2)


@pytest.mark.parametrize("rate", [16_000, 8000])
@pytest.mark.parametrize("preset", [name for name, config in PRESETS.items() if config.outputs == ("speech",)])
def test_a_detector_finds_both_sentences_in_noise_and_nothing_in_the_noise_alone(preset, rate):
    frames = extract(np.r_[NOISE[:RATE], SPEECH + NOISE], preset, sample_rate=RATE, analysis_rate=rate)
    loud = 1 + np.flatnonzero(np.abs(SPEECH) > 0.03) / RATE
    gap = np.diff(loud).argmax()
    assert [event.time for event in frames.events] == pytest.approx(loud[[0, gap, gap + 1, -1]], abs=0.3)
    assert not extract(NOISE, preset, sample_rate=RATE, analysis_rate=rate).events


def test_the_mask_network_brings_noisy_bands_near_the_clean_ones():
    wanted, noisy = (
        extract(audio, "robust", sample_rate=RATE, outputs=["voice.bands", "voice.mask"])
        for audio in (SPEECH, SPEECH + NOISE)
    )

    def error_db(estimate):
        floor = wanted["voice.bands"].max() / 1e4
        return np.sqrt(np.mean((10 * np.log10((estimate + floor) / (wanted["voice.bands"] + floor))) ** 2))

    assert error_db(noisy["voice.bands"] * noisy["voice.mask"]) < 0.4 * error_db(noisy["voice.bands"])


def test_the_cleaner_raises_the_snr_and_leaves_clean_speech_alone():
    assert removed_db(NOISE, clean(SPEECH + NOISE, sample_rate=RATE) - SPEECH) > 7
    assert removed_db(SPEECH, clean(SPEECH, sample_rate=RATE) - SPEECH) > 25


def test_the_canceller_finds_the_delay_and_each_of_its_parts_removes_echo():
    echo, late = echo_of(REPLY.clip(-0.25, 0.25), delay_ms=120), seconds(6)
    delay = extract(np.c_[echo, REPLY], "vad", sample_rate=RATE, reference_channel=1, outputs=["echo_delay_ms"])
    assert delay["echo_delay_ms"][-1] == pytest.approx(120, abs=0.5)
    filtered, suppressed = (cancelled(echo, REPLY, max_suppression_db=bound)[late] for bound in (0, 80))
    assert removed_db(echo[late], filtered) > 15 and removed_db(filtered, suppressed) > 10


def test_the_canceller_keeps_a_person_who_talks_over_the_echo():
    person = np.r_[
        0 * SPEECH, np.roll(resample(SPEECH, RATE, 18_000)[: len(SPEECH)], 2 * RATE) / 2
    ]  # the same voice would be an echo
    assert removed_db(person, (cancelled(echo_of(REPLY) + person, REPLY) - person)[len(SPEECH) :]) > 10
