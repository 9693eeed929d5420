"""The example wake word engine, on real speech."""

import numpy as np
import pytest

from clients.examples.wake_word import Template, WakeWord
from streamfront import Listener
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.mixing import at_snr
from tests.stages.voice.scenes import RATE, digit, scene
from tests.turns.scenes import run, types


def zero(data, take):
    return digit(data, f"0_jackson_{take}")


def test_it_wakes_a_listener(data):
    audio, spans = scene(1, zero(data, 5), 1, zero(data, 6), 1, zero(data, 7), 1)
    (engine := WakeWord("zero")).spot(audio)
    for span in spans:
        engine.enrol(*span)
    audio, spans = scene(1, digit(data, "4_jackson_8"), 1, zero(data, 8), 0.6, digit(data, "9_jackson_7"), 1)
    events = run(Listener(wake=engine), audio)
    assert types(events) == "wake start pause end" and events[0].word == "zero"
    assert (events[0].time, events[1].time) == pytest.approx((spans[1][1], spans[2][0]), abs=0.2)


@pytest.mark.parametrize(("snr_db", "least"), [(40, 9), (10, 5)])
def test_the_wake_word_is_told_from_other_digits(data, snr_db, least):
    names = [f"{number}_jackson_{take}" for take in range(10, 20) for number in (0, take % 9 + 1)]
    words = [zero(data, 5), zero(data, 6), zero(data, 7), *(digit(data, name) for name in names)]
    audio, spans = scene(1, *(part for word in words for part in (word, 0.6)))
    taught = round((spans[2][1] + 0.5) * RATE)
    noise = read_mono(data / "noise/train/ambient/rain.ogg", RATE)[: len(audio) - taught]
    spotter = WakeWord()
    assert spotter.spot(audio[:taught]) == []
    for span in [(0.5, 0.55), *spans[:3]]:  # a click is no example
        assert not spotter.ready
        spotter.enrol(*span)
    heard = spotter.spot(audio[taught:] + at_snr(noise, words[0].var(), snr_db))
    hits = sum(any(abs(time - end) < 0.25 for time in heard) for _, end in spans[3::2])
    assert hits >= least and len(heard) - hits <= 1


@pytest.mark.parametrize(("pace", "matches"), [(1, True), (0.5, True), (0.25, False)])
def test_a_template_matches_anywhere_at_up_to_half_speed(pace, matches):
    sounds = np.eye(12)
    template = Template(sounds[:10])
    stream = sounds[[11] * 7 + [int(at) for at in np.arange(0, 10, pace)] + [10] * 7]
    assert (min(map(template.distance, stream)) == 0) == matches
