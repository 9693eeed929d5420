"""What a framework's recogniser is given, and when."""

import numpy as np
import pytest

from streamfront import ConfigError
from streamfront.integrations.frame_listener import FrameListener
from tests.integrations.kitchen import ASKED, MURMUR, RATE, UNASKED, copies, said
from tests.wake.recordings import HEY_JARVIS, REPLY, REQUEST


def hear(ours, *parts, rate=RATE):
    """The cues, and the audio."""
    steps = [step for frame in said(*parts, rate=rate) for step in ours.hear(frame, rate, 1)]
    return [step for step in steps if isinstance(step, str)], b"".join(s for s in steps if isinstance(s, bytes))


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_only_a_request_is_given_whole_and_once(rate):
    ours = FrameListener(wake="hey jarvis")
    cues, audio = hear(ours, *UNASKED, rate=rate)
    assert not cues and not any(audio) and len(audio) / 2 / rate == pytest.approx(1.5 + len(REQUEST) / RATE, abs=0.02)
    cues, audio = hear(ours, *ASKED, rate=rate)
    assert cues == ["interrupt", "speech", "pause", "end"]
    assert (copies(audio, rate), copies(audio, rate, HEY_JARVIS)) == (1, 0)


@pytest.mark.parametrize(("pause_s", "between"), [(0.5, ["pause"]), (1.2, ["pause", "end"])])
def test_no_speech_goes_twice_through_a_hesitation_or_a_revision(pause_s, between):
    cues, audio = hear(FrameListener(), 0.5, REQUEST, pause_s, REQUEST, 1.2)
    assert cues == ["speech", *between, "speech", "pause", "end"] and copies(audio, RATE) == 2


def test_over_a_reply_a_murmur_is_withheld_and_a_sentence_is_whole():
    ours = FrameListener()
    ours.listener.replying = True
    cues, audio = hear(ours, 1, MURMUR, 1)
    assert not cues and not any(audio)
    cues, audio = hear(ours, REQUEST, 1.2)
    assert cues == ["interrupt", "speech", "pause", "end"] and copies(audio, RATE) == 1


def test_its_own_reply_is_no_request(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("streamfront.integrations.playout.monotonic", lambda: clock[0])
    ours, steps = FrameListener(echo=True), []
    for number, frame in enumerate(said(0.6, 0.2 * REPLY, 1)):
        if number == 25:
            ours.playout.add(b"".join(said(0.5 * REPLY)), RATE, 1)
            ours.listener.replying = True
        clock[0] += 0.02
        steps += ours.hear(frame, RATE, 1)
    assert not [step for step in steps if isinstance(step, str)]


def test_the_wake_word_said_while_awake_is_not_answered_alone():
    ours = FrameListener(wake="hey jarvis")
    ours.listener.wake()
    cues, _ = hear(ours, 0.5, HEY_JARVIS, 1.5)
    assert "end" not in cues
    assert hear(ours, REQUEST, 1.5)[0] == ["speech", "pause", "end"]


def test_the_end_of_the_stream_ends_the_turn_and_another_can_follow():
    ours = FrameListener(channels=2)
    for _ in range(2):
        for frame in said(0.5, REQUEST):
            [*ours.hear(np.frombuffer(frame, "<i2").repeat(2).tobytes(), RATE, 2)]
        assert [step for step in ours.finish() if isinstance(step, str)] == ["pause", "end"]


def test_an_option_that_the_framework_sets_is_refused():
    with pytest.raises(ConfigError, match="sets sample_rate"):
        FrameListener(sample_rate=8000)


def test_the_listeners_options_pass_through():
    ours = FrameListener(wake="hey jarvis", sensitivity=0.7, commands=[command := "turn on the lights in the kitchen"])
    ours.listener.replying = True
    steps = [step for frame in said(1, REQUEST, 1) for step in ours.hear(frame, RATE, 1)]
    assert [step.word for step in steps if getattr(step, "type", None) == "command"] == [command]
