"""Typed wake words and commands, on speech."""

import numpy as np
import pytest

from streamfront import ConfigError, Listener, Phrase, SnapshotError
from streamfront.lab.evaluation.listener.running import Cue
from tests.stages.echo.scenes import echo_of
from tests.stages.voice.scenes import RATE, scene, trimmed
from tests.support import needs
from tests.turns.scenes import REPLY as REPLYING
from tests.turns.scenes import plain, requests, run, types
from tests.wake.recordings import ALEXA, HEY_JARVIS, REPLY, REQUEST

PAIR = {"channels": 2, "reference_channel": 1}
LIGHTS = "turn on the lights in the kitchen"


def of(kind, events):
    return [event for event in events if event.type == kind]


@pytest.mark.parametrize("wake", [Phrase("hey jarvis"), "hey_jarvis"], ids=["typed", "built in"])
def test_a_saying_wakes_it_once_and_the_request_begins_at_its_end(wake):
    if wake == "hey_jarvis":
        needs.module("pymicro_wakeword")
    audio, [(start, end), (asked, _)] = scene(1, trimmed(HEY_JARVIS), 0.05, trimmed(REQUEST), 1)
    events = run(Listener(wake=wake), audio)
    [woken], [request] = of("wake", events), requests(events)
    assert woken.word == getattr(wake, "name", wake) and 0.5 < woken.score <= 1
    assert (woken.start, woken.time) == pytest.approx((start, end), abs=0.16)
    assert end - 0.16 < request.audio_start < asked + 0.05


@pytest.mark.parametrize(("gain", "options"), [(1, {}), (0.1, {"level_dbfs": -20})])
def test_a_wake_has_the_level_of_the_word_at_the_microphone(gain, options):
    audio, _ = scene(1, HEY_JARVIS, 1)
    [woken] = of("wake", run(Listener(wake=Phrase("hey jarvis"), **options), gain * audio))
    word = gain * audio[round(woken.start * RATE) : round(woken.time * RATE)]
    assert woken.level_dbfs == pytest.approx(10 * np.log10(np.mean(word**2)), abs=1)


def test_a_word_is_heard_from_the_sensitivity_that_its_score_tells():
    audio, _ = scene(1, ALEXA, 1, floor=0.02)
    [woken] = of("wake", run(Listener(wake=Phrase("alexa"), sensitivity=1), audio))
    for change, count in ((0.01, 1), (-0.01, 0))[: 1 + (woken.score < 0.99)]:
        assert (
            len(of("wake", run(Listener(wake=Phrase("alexa"), sensitivity=1 - woken.score + change), audio))) == count
        )
    with pytest.raises(ConfigError, match="sensitivity is 2"):
        Listener(sensitivity=2)


def test_a_command_is_heard_while_it_is_awake_or_plays_and_is_no_request():
    audio, [(start, end)] = scene(2.5, trimmed(REQUEST), 1.5)
    events = run(Listener(commands=LIGHTS), audio)
    [command] = of("command", events)
    assert command.word == LIGHTS and (command.start, command.time) == pytest.approx((start, end), abs=0.3)
    assert types(events).endswith("dropped:command") and not requests(events)

    def asleep(audio, calls=(), **options):
        return types(run(Listener(wake=Cue(99), commands=LIGHTS, sensitivity=0.7, **options), audio, calls))

    beeps = np.float32(0.1 * np.sin(np.arange(len(audio)) * 0.8) * (np.arange(len(audio)) % RATE < 3000))
    assert asleep(audio) == asleep(np.c_[audio, 0 * beeps], **PAIR) == ""
    assert asleep(audio, [(0, REPLYING)]) == asleep(np.c_[audio + echo_of(beeps), beeps], **PAIR) == "command"


def test_a_command_is_not_taken_from_its_own_voice_or_from_the_end_of_a_sentence():
    played, _ = scene(0.5, trimmed(REQUEST), 1, trimmed(REQUEST), 1, floor=0)
    pairs = np.c_[scene(len(played) / RATE)[0] + echo_of(played), played]
    assert not of("command", run(Listener(commands=LIGHTS, **PAIR), pairs))
    before = trimmed(REPLY)[:RATE]
    events = run(Listener(commands=LIGHTS), scene(1, before * (REQUEST.std() / before.std()), trimmed(REQUEST), 1)[0])
    assert not of("command", events) and len(requests(events)) == 1


@pytest.mark.parametrize(("gain", "commands"), [(0.3, 1), (0.03, 0)])
def test_a_command_far_fainter_than_the_wake_word_is_not_taken(gain, commands):
    audio, _ = scene(1, 3 * HEY_JARVIS, 2, 3 * gain * REQUEST, 1, floor=0.0001)
    assert len(of("command", run(Listener(wake=Phrase("hey jarvis"), commands=LIGHTS), audio))) == commands
    assert of("command", run(Listener(commands=LIGHTS), audio))


def test_a_stream_moves_in_mid_phrase_and_may_change_its_words():
    audio, _ = scene(1, HEY_JARVIS, 1, REQUEST, 1, ALEXA, 1)
    options = {"wake": Phrase("hey jarvis"), "commands": LIGHTS, "sensitivity": 0.8}

    def moved(**wake):
        return run(Listener(**options), audio, [(1.5, lambda it: Listener.restore(it.snapshot(), **wake))])

    assert plain(moved()) == plain(run(Listener(**options), audio, sizes=[777]))
    assert [event.word for event in moved(wake=Phrase("alexa")) if event.word] == ["alexa"]
    with pytest.raises(SnapshotError, match="searched for no phrases"):
        Listener.restore(Listener(wake=Cue(1)).snapshot(), wake="hey toaster")
