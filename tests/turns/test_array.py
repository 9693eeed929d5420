"""A listener with four microphones, under a television that is as loud as the person."""

import numpy as np
import pytest

from streamfront import Listener, Phrase, Pipeline
from streamfront.audio.resample import resample
from streamfront.lab.corpus.mixing import decibels
from streamfront.lab.evaluation.listener.running import Cue
from tests.stages.array.rooms import FAN, PERSON, RATE, SAID, TALK, TELEVISION, heard, hiss
from tests.support import needs
from tests.wake.recordings import HEY_JARVIS

WORD = HEY_JARVIS * np.float32(0.03 / HEY_JARVIS.std())
WORD_END_S = 4 + len(WORD) / RATE
REQUEST_S = WORD_END_S + 0.4


def room(*parts, seconds=10, television=1.5):
    """Each part is a time, some speech, and its place."""
    audio = television * heard(TALK[: seconds * RATE], TELEVISION)
    for start_s, speech, place in parts:
        audio += heard(np.pad(speech, (round(start_s * RATE), len(audio)))[: len(audio)], place)
    return audio + hiss(audio)


def requests(events):
    return [event.utterance for event in events if event.type == "turn_end"]


def is_the_request(utterance, start_s):
    return abs(utterance.start - start_s) < 0.4 and abs(utterance.end - start_s - len(SAID) / RATE) < 0.6


ASKED = room((4, WORD, PERSON), (REQUEST_S, SAID, PERSON))


@pytest.mark.parametrize("wake", [Phrase("hey jarvis"), "hey_jarvis"])
def test_a_word_that_the_television_hides_from_one_microphone_wakes_an_array_once(wake):
    if not isinstance(wake, Phrase):
        needs.module("pymicro_wakeword")
    audio = room((4, WORD, PERSON), seconds=6, television=2)
    alone, together = (
        [event for event in Listener(wake=wake, channels=4, **way).push(audio) if event.type == "wake"]
        for way in ({"channel": 0}, {})
    )
    assert not alone
    assert [event.time for event in together] == [pytest.approx(WORD_END_S, abs=0.3)]  # its last S is faint


def test_a_separated_source_is_trusted_for_a_new_talker_and_seldom_for_a_television():
    def trusted(audio):
        listener = Listener(wake=Phrase("hey toaster"), channels=4)
        listener.push(audio)
        end = len(audio) // 160 - 30
        return [listener._waker._trusts(f"source{number}", end - 80, end) for number in range(4)]

    assert any(trusted(room((4, WORD, PERSON), seconds=6)[: round(5.3 * RATE)]))
    assert np.mean([trusted(room(seconds=seconds)) for seconds in range(5, 11)]) < 1 / 3


def test_the_request_ends_with_the_person_and_the_television_is_turned_down():
    listener = Listener(wake=Cue(WORD_END_S), channels=4, post_roll_ms=0)
    (request,) = requests(listener.push(ASKED))
    assert is_the_request(request, REQUEST_S)
    assert decibels(ASKED[-RATE:, 0], listener._feeder.recorder.audio.between(0, len(ASKED))[-RATE:]) > 12


def test_a_lone_word_makes_no_request_of_the_television():
    assert not requests(Listener(wake=Cue(WORD_END_S), channels=4).push(room((4, WORD, PERSON))))


def test_a_person_who_has_moved_is_found_for_a_follow_up():
    audio = room((4, WORD, PERSON), (REQUEST_S, SAID, PERSON), (10.5, SAID, FAN), seconds=14)
    _, second = requests(Listener(wake=Cue(WORD_END_S), channels=4).push(audio))
    assert is_the_request(second, 10.5)


def test_a_person_who_was_talking_before_their_word_is_not_removed():
    audio = room((0, np.tile(SAID, 3)[: 3 * RATE], PERSON), (4, WORD, PERSON), (REQUEST_S, SAID, PERSON), television=0)
    (request,) = requests(Listener(wake=Cue(WORD_END_S), channels=4).push(audio))
    assert is_the_request(request, REQUEST_S)
    assert abs(20 * np.log10(request.audio.std() / SAID.std())) < 6


def test_a_button_steers_by_the_speech_that_follows_each_time():
    audio, listener = room((4, SAID, PERSON), (9, SAID, PERSON), seconds=14), Listener(push_to_talk=True, channels=4)
    for part, start_s in zip(np.split(audio, 2), (4, 2), strict=True):
        listener.push(part[: start_s * RATE])
        listener.start_turn()
        listener.push(part[start_s * RATE :])
        listener.end_turn()
        (request,) = requests(listener.push(audio[: RATE // 4] * 0))
        assert decibels(part[-RATE // 2 :, 0], request.audio[-RATE // 2 :]) > 6


def test_a_colleague_with_a_like_voice_is_known_by_their_place():
    colleague = resample(SAID, 18_000, RATE)
    audio = room((4, WORD, PERSON), (REQUEST_S, SAID, PERSON), (8.5, colleague, TELEVISION), seconds=12, television=0)
    ways = {"channel": 0}, {}
    alone, together = (
        Listener(wake=Cue(WORD_END_S), follow_talker=True, revise_s=0, channels=4, **way) for way in ways
    )
    assert (len(requests(alone.push(audio))), len(requests(together.push(audio)))) == (2, 1)


@pytest.mark.parametrize("cut_s", [4.5, 6])
def test_a_listener_that_moves_gives_the_same_request(cut_s):
    stayed, moving = (Listener(wake=Phrase("hey jarvis"), channels=4) for _ in range(2))
    moving.push(ASKED[: round(cut_s * RATE)])
    (moved,) = requests(Listener.restore(moving.snapshot()).push(ASKED[round(cut_s * RATE) :]))
    np.testing.assert_array_equal(moved.audio, requests(stayed.push(ASKED))[0].audio)


def test_a_beam_that_is_removing_speech_moves_at_any_frame():
    listener = Listener(wake=Cue(WORD_END_S), channels=4)
    listener.push(ASKED[: 9 * RATE])
    stayed, moving = (Pipeline.restore(listener._pipe.snapshot()) for _ in range(2))
    for hop in np.split(ASKED[9 * RATE : 9 * RATE + 1600], 10):
        stayed.push(hop)
        moving = Pipeline.restore(moving.snapshot())
        moving.push(hop)
    assert moving.snapshot() == stayed.snapshot()
