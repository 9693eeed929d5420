"""The states that docs/listener.md draws, one path at a time."""

from typing import Literal

import numpy as np
import pytest

from streamfront import ConfigError, Listener
from streamfront.lab.evaluation.listener.running import Cue
from streamfront.stages import Design, Reads, Signal, Stage, Writes
from tests.turns.scenes import EXACT, RATE, REPLY, REPLY_OVER, bursts, exact, requests, run, setting, span, types


def times(events):
    return [event.time for event in events]


def test_a_request_is_offered_at_its_pause_and_ends_with_the_same_audio():
    events = run(exact(), audio := bursts(1, 1, 0.5, 1, 2))
    assert types(events) == "start pause resume pause end"
    assert times(events) == pytest.approx([1, 2.11, 2.5, 3.61, 4.3], abs=0.04)
    request = events[-1].utterance
    assert (request.start, request.end, *span(request)) == pytest.approx((1, 3.5, 0.7, 3.6), abs=0.03)
    assert request is events[-2].utterance and not request.revises and request.snr_db > 20
    np.testing.assert_allclose(
        request.audio, audio[round(request.audio_start * RATE) :][: len(request.audio)], atol=1e-5
    )


@pytest.mark.parametrize(
    ("gap", "calls", "options", "revises"),
    [
        (0.9, [], {}, True),
        (2.5, [], {}, True),
        (2.9, [], {}, False),
        (1.6, [(2.9, REPLY)], {}, True),
        (2.55, [(2.8, REPLY)], {}, False),
        (1.6, [(2.8, REPLY), (3.3, REPLY_OVER)], {}, False),
        (0.9, [], {"revise_s": 0}, False),
    ],
    ids=["soon", "late", "too late", "reply just begun", "reply has got far", "reply is over", "turned off"],
)
def test_a_person_who_goes_on_revises_the_request(gap, calls, options, revises):
    first, second = requests(run(exact(**options), bursts(1, 1, gap, 1, 1), calls))
    assert second.revises == revises and second.start == pytest.approx(1 if revises else 2 + gap, abs=0.02)
    assert np.array_equal(second.audio[: len(first.audio)], first.audio) == revises


def test_a_click_after_a_request_does_not_revise_it_and_speech_after_that_does():
    events = run(exact(), bursts(1, 1, 1, 0.08, 0.5, 1, 1))
    assert types(events) == "start pause end start dropped:too_short start pause end"
    assert events[4].utterance.start == pytest.approx(3, abs=0.02) and not events[4].revises
    assert events[-1].revises and events[-1].utterance.start == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("lengths", "reply_ends", "expected"),
    [
        ((0.4,), 9, "start dropped:short_word"),
        ((1.5,), 9, "start interruption pause end"),
        ((0.4, 0.3, 0.5), 9, "start interruption pause end"),
        ((0.4,), 3.3, "start pause end"),
        ((0.25,), 3.6, "start pause end"),
    ],
    ids=["mm hmm", "a sentence", "no, wait", "yes, as the question ends", "yes, just before"],
)
def test_speech_over_a_reply(lengths, reply_ends, expected):
    events = run(exact(), bursts(3, *lengths, 2), [(0, REPLY), (reply_ends, REPLY_OVER)])
    assert types(events) == expected and events[-1].utterance.start == pytest.approx(3, abs=0.02)
    if lengths == (1.5,):
        assert events[1].time == pytest.approx(3.7, abs=0.04)


def test_a_short_word_that_finishes_a_request_stops_the_reply_to_its_first_part():
    events = run(exact(), bursts(1, 1, 1.2, 0.3, 1), [(2.8, REPLY)])
    assert types(events) == "start pause end start interruption pause end" and events[-1].revises


def test_it_sleeps_until_the_word_and_again_after_the_reply():
    audio = bursts(1, 1, 1, 0.6, 1, 1, 6, 1, 4, 1, 1)
    events = run(exact(wake=Cue(3.6), follow_up_s=3), audio, [(6.5, REPLY), (10, REPLY_OVER)])
    assert types(events) == "wake start pause end start pause end sleep"
    assert events[0].word == "cue" and events[0].time == pytest.approx(3.6, abs=0.04)
    assert events[-1].time == pytest.approx(events[-2].time + 3, abs=0.04)
    assert types(run(exact(wake=Cue(3.6), wake_wait_s=0.5), audio)) == "wake sleep"
    assert types(run(exact(wake=Cue(3.6), follow_up_s=0.5), audio)) == "wake start pause end sleep"


def test_a_late_reply_wakes_it_as_it_ends_and_nothing_else_that_is_played_does():
    def heard(at, playing="replying"):
        calls = [(at, setting(playing, True)), (at + 1.5, setting(playing, False))]
        return types(run(exact(wake=Cue(1.6), follow_up_s=1), bursts(1, 0.6, 0.5, 1, at - 1, 1, 1), calls))

    assert heard(6) == "wake start pause end sleep wake start pause end"
    assert heard(6, "announcing") == heard(35) == "wake start pause end sleep"
    assert run(exact(wake=Cue(99)), bursts(3, 1, 1), [(1, REPLY), (2.5, REPLY_OVER)]) == []


@pytest.mark.parametrize("options", [{"wake": Cue(99)}, {"push_to_talk": True}], ids=["wake word", "button"])
def test_the_program_asks_a_question_and_hears_the_answer(options):
    calls = [(3, Listener.wake), (3, REPLY), (13, REPLY_OVER)]
    events = run(exact(follow_up_s=0.5, **options), bursts(1, 1, 13, 0.4, 2, 1, 1), calls)
    assert types(events) == "wake start pause end sleep" and events[0].word is None
    assert events[3].utterance.start == pytest.approx(15, abs=0.02)


def test_sleep_drops_the_turn_and_lasts_until_it_is_woken_even_with_no_wake_word():
    calls = [(1.5, Listener.sleep), (2, Listener.sleep), (5.5, Listener.wake)]
    events = run(exact(), bursts(1, 1, 1, 1, 1, 2, 10), calls)
    assert types(events) == "start dropped:sleep sleep wake start pause end"
    assert events[-1].utterance.audio_start == pytest.approx(5.15, abs=0.05)


def test_a_goodbye_after_sleep_does_not_wake_it():
    calls = [(4, Listener.sleep), (4.1, REPLY), (5, REPLY_OVER)]
    assert types(run(exact(wake=Cue(1.6)), bursts(1, 0.6, 0.5, 1, 3, 1, 1), calls)) == "wake start pause end sleep"


def test_live_audio_begins_soon_and_keeps_up_through_a_hesitation_and_a_revision():
    listener, audio, given = exact(live_audio=True), bursts(1, 1, 0.5, 1, 1.5, 1, 1), []
    for end in range(160, len(audio), 160):
        given += [(end / RATE, e) for e in listener.push(audio[end - 160 : end]) if e.type == "turn_audio"]
    assert given[0][0] < 1.35 and given[0][1].start == pytest.approx(0.7, abs=0.02)
    assert max(at - e.start - len(e.audio) / RATE for at, e in given) < 0.06
    assert {e.revises for at, e in given if at > 5} == {True} != {e.revises for at, e in given if at < 5}


@pytest.mark.parametrize("request_s", [0.35, 2])
def test_a_request_in_the_same_breath_loses_nothing_and_leaves_the_word_out(request_s):
    events = run(exact(wake=Cue(1.7)), bursts(1, 0.7 + request_s, 1))
    assert types(events) == "wake start pause end"
    assert 1.5 < events[-1].utterance.audio_start < 1.75


@pytest.mark.parametrize(("gap_s", "expected"), [(0.04, "wake start pause end"), (0, "wake")])
def test_a_short_word_in_the_same_breath_is_told_from_a_drawn_out_vowel_by_the_dip_before_it(gap_s, expected):
    assert types(run(exact(wake=Cue(1.72)), bursts(1, 0.7, gap_s, 0.17, 1))) == expected


def test_the_word_said_while_awake_is_no_request():
    class Twice(Cue):
        def push(self, samples):
            self._heard %= 4 * RATE
            return super().push(samples)

    events = run(exact(wake=Twice(1.7)), bursts(1, 0.7, 3.3, 1.7, 1))
    assert types(events) == "wake start dropped:wake_word wake start pause end"
    assert events[3].time == pytest.approx(5.7, abs=0.06) and events[-1].utterance.audio_start > 5.5


def test_the_program_ends_a_turn_in_a_pause_at_once():
    listener = exact(pause_ms=5000)
    assert types(run(listener, bursts(1, 1, 0.3), flush=False)) == "start pause" and listener.state == "paused"
    listener.end_turn()
    assert types(listener.push(b"")) == "end" and listener.state == "awake"
    listener.end_turn()
    assert listener.push(np.zeros(RATE)) == []


def test_push_to_talk_hears_only_while_the_button_is_down_and_through_any_pause():
    button = [(2.5, Listener.start_turn), (7.5, Listener.end_turn), (10, Listener.start_turn), (11, Listener.end_turn)]
    events = run(exact(push_to_talk=True), bursts(1, 1, 1, 1, 3, 1.5, 4), button)
    assert types(events) == "start pause end start dropped:no_speech"
    assert span(events[2].utterance) == pytest.approx((2.2, 7.5), abs=0.07)
    with pytest.raises(ConfigError, match="hears no wake word"):
        exact(push_to_talk=True, wake=Cue(1))


def test_a_turn_that_never_ends_is_split_with_no_sample_lost_or_doubled():
    events = run(exact(max_ms=2000), audio := bursts(1, 7, 1))
    pieces = requests(events)
    assert types(events) == " ".join(["start pause end"] * len(pieces)) and len(pieces) >= 4
    assert [piece.continues for piece in pieces] == [True] * (len(pieces) - 1) + [False]
    joined = np.concatenate([piece.audio for piece in pieces])
    np.testing.assert_allclose(joined, audio[round(pieces[0].audio_start * RATE) :][: len(joined)], atol=1e-5)
    assert max(len(piece.audio) for piece in pieces) <= 2 * RATE < len(joined) - 5 * RATE


def test_a_timing_changes_in_mid_turn_and_a_bad_one_changes_nothing():
    listener = exact(revise_s=0)
    assert types(run(listener, bursts(1, 1, 1.5, 1, 3), [(2.3, setting("pause_ms", 2000))])).count("end") == 1
    with pytest.raises(ConfigError, match="pause_ms is -1"):
        listener.pause_ms = -1
    with pytest.raises(AttributeError, match="did you mean 'pause_ms'"):
        listener.pause = 5
    assert listener.pause_ms == 2000


def test_timings_that_are_set_together_are_checked_together():
    (listener := exact()).set_timings(min_ms=20_000, max_ms=45_000)
    with pytest.raises(ConfigError, match="max_ms is 1000"):
        listener.set_timings(pause_ms=100, max_ms=1000)
    assert (listener.min_ms, listener.max_ms, listener.pause_ms) == (20_000, 45_000, 700)


class Alarm(Stage):
    type: Literal["test_alarm"] = "test_alarm"
    source: Reads = "samples"
    target: Writes = "alarm"

    def design(self, grid, samples):
        def ring(samples, alarm, frame):
            alarm[:] = frame == 300, frame == 50

        return Design(ring, outputs=[Signal.of_events("wake", "click")])


def test_a_stages_wake_event_wakes_it_and_its_other_events_are_passed_on():
    config = EXACT.but(stages=[*EXACT.stages, Alarm()], outputs=["alarm"])
    events = run(Listener(config), bursts(1, 1, 2, 1, 1))
    assert types(events) == "click wake start pause end" and times(events)[:3] == pytest.approx([0.5, 3, 4], abs=0.03)
