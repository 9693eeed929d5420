"""A conversation on a real PortAudio device, whose microphone hears its loudspeaker and a person.

Each program runs in a process of its own. A busy machine adds underruns, so only what holds in spite of them is asked.
"""

import textwrap

import pytest
import soundfile

from streamfront import ConfigError, Conversation
from tests.stages.voice.scenes import RATE, scene
from tests.support.pulse import Pulse, result
from tests.wake.recordings import ALEXA, REQUEST

PRELUDE = """
import asyncio, json, subprocess, sys, time
import numpy as np
from streamfront import AudioError, Conversation, MicrophoneError, StreamError
from tests.wake.recordings import REPLY

def person(name):
    return subprocess.Popen(["paplay", f"{sys.argv[1]}/{name}.wav"])

def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)

def report(*facts):
    print(json.dumps(facts))

SENTENCES = [0.3 * REPLY[:32_000]] * 30
"""


@pytest.fixture(scope="module")
def pulse():
    with Pulse() as server:
        yield server


@pytest.fixture(scope="module")
def run(pulse, tmp_path_factory):
    folder = tmp_path_factory.mktemp("person")
    for name, parts in {
        "request": [REQUEST],
        "word": [REQUEST[: RATE // 3]],
        "commanding": [REQUEST, 1.3, ALEXA, 1],
        "hesitant": [REQUEST, 1.3, REQUEST],
    }.items():
        soundfile.write(folder / f"{name}.wav", 2 * scene(0.3, *parts, 0.1, floor=0)[0], RATE)
    return lambda source, server=pulse: result(server.python(PRELUDE + textwrap.dedent(source), folder))


def test_a_short_word_turns_a_reply_down_and_a_sentence_stops_it(run):
    volumes, outcome, heard_s, pieces, made, late, seconds = run("""
        made, volumes = [], []
        with Conversation() as conversation:
            room = conversation._room
            reply = conversation.say(made.append(piece) or piece for piece in SENTENCES)
            until(lambda: reply.heard_s > 3)
            person("word")
            for wanted in (lambda: room.volume < 1, lambda: room.volume == 1):
                until(wanted)
                volumes.append([room.volume, reply.outcome])
            person("request")
            reply.wait(60)
            request = next(iter(conversation))
            late = conversation.say(REPLY[:4000]).wait()
            seconds = request.end - request.start
            report(volumes, reply.outcome, reply.heard_s, reply.pieces_heard, len(made), late.outcome, seconds)
    """)
    assert volumes == [[pytest.approx(0.178, abs=0.001), None], [1, None]]
    assert (outcome, late) == ("interrupted", "played") and 4 < heard_s < 20 and pieces == heard_s // 2 and made < 30
    assert seconds == pytest.approx(len(REQUEST) / RATE, abs=0.6)


def test_it_listens_while_the_program_blocks_and_drops_the_reply_to_half_a_request(run):
    outcomes, heard_s, revises = run("""
        with Conversation() as conversation:
            time.sleep(0.5)
            speaking, requests = person("hesitant"), iter(conversation)
            first = next(requests)
            speaking.wait()
            until(lambda: conversation.listener.state == "awake")
            stale = conversation.say(SENTENCES)
            second = next(requests)
            replies = [stale, conversation.say(REPLY[:8000], to=first), conversation.say(REPLY[:8000])]
        revises = [first.revises, second.revises, second.start == first.start]
        report([r.outcome for r in replies], [r.heard_s for r in replies], revises)
    """)
    assert (outcomes, heard_s, revises) == (["revised", "revised", "played"], [0, 0, 0.5], [False, True, True])


def test_a_command_straight_after_a_request_leaves_the_request_standing(run):
    seconds, outcome, words = run("""
        with Conversation(commands=["alexa"]) as conversation:
            time.sleep(0.5)
            person("commanding").wait()
            until(lambda: any(event.type == "turn_dropped" for event in [*conversation._inbox.events]))
            request = next(iter(conversation))
            outcome = conversation.say(REPLY[:1600], to=request).wait().outcome
            command = next(event for event in conversation.events() if event.type == "command")
        report(request.end - request.start, outcome, command.word)
    """)
    assert (seconds, outcome, words) == (pytest.approx(len(REQUEST) / RATE, abs=0.6), "played", "alexa")


def test_async_with_music_and_a_word_that_means_stop(run):
    events, ducking, outcome, playing = run("""
        async def pieces():
            for piece in SENTENCES:
                await asyncio.sleep(0.01)
                yield piece

        async def main():
            async with Conversation(is_stop=lambda word: len(word.audio) > 0) as conversation:
                music, events = conversation.music, conversation.events()
                music.play(0.05 * np.sin(np.arange(90 * 8000) * 0.3), sample_rate=8000)
                try:
                    await asyncio.wait_for(anext(events), 1.5)
                except TimeoutError:
                    ducking = [music.ducking, conversation.listener.replying]
                reply = conversation.say(pieces())
                await asyncio.to_thread(until, lambda: reply.heard_s > 2)
                ducking += [music.ducking < 1, conversation.listener.replying]
                person("word")
                await asyncio.wait_for(reply, 60)
                await asyncio.to_thread(until, lambda: music.ducking == 1)
                report([(await anext(events)).type for _ in range(2)], ducking, reply.outcome, music.playing)

        asyncio.run(main())
    """)
    assert (events, ducking) == (["turn_start", "turn_dropped"], [1, False, True, True])
    assert (outcome, playing) == ("interrupted", True)


def test_an_announcement_outlasts_an_interruption_and_a_question_is_answered_live(run):
    outcomes, state, events, is_live = run("""
        with Conversation(push_to_talk=True, live_audio=True) as conversation:
            listener, events = conversation.listener, conversation.events()
            reply = conversation.say(SENTENCES)
            until(lambda: reply.heard_s > 1)  # or else the ring may pass it
            ring = conversation.announce(tone := 0.1 * np.sin(np.arange(8000) * 0.3))
            listener.start_turn()
            reply.wait(60)
            time.sleep(1)
            outcomes = [reply.outcome, ring.outcome, ring.heard_s]
            listener.end_turn()
            outcomes.append(ring.wait(60).outcome)
            state = listener.state
            next(event for event in events if event.type in ("turn_end", "turn_dropped"))

            conversation.announce(tone, expect_answer=True).wait()  # on a busy machine, speech's echo may get through
            until(lambda: listener.state == "awake")
            person("request").wait()
            until(lambda: listener.state == "asleep")
            conversation.wake()
            until(lambda: listener.state == "awake")
            conversation.sleep()
            heard = []
            while [event.type for event in heard].count("sleep") < 2:
                heard.append(next(events))
        live = np.concatenate([event.audio for event in heard if event.type == "turn_audio"])
        [request] = [event.utterance.audio for event in heard if event.type == "turn_end"]
        changes = [event.type for event in heard if event.type in ("wake", "turn_end", "sleep")]
        report(outcomes, state, changes, np.array_equal(live[: len(request)], request))
    """)
    assert (outcomes, state) == (["interrupted", None, 0, "played"], "asleep")
    assert events == ["wake", "turn_end", "sleep", "wake", "sleep"] and is_live


def test_only_its_own_reply_fails_when_a_generator_exits_or_stalls(run):
    outcomes = run("""
        def leaving():
            yield REPLY[:1600]
            sys.exit(3)

        def stalling():
            yield REPLY[:1600]
            time.sleep(600)

        with Conversation(stall_s=0.5) as conversation:
            replies = [conversation.say(leaving()), conversation.say(stalling())]
            until(lambda: replies[1].outcome)
            replies.append(conversation.say(REPLY[:1600]))
        report(*(reply.outcome for reply in replies))
    """)
    assert outcomes == ["failed", "failed", "played"]


def test_errors_reach_the_programs_own_thread(run):
    with Pulse() as doomed:
        errors = run(
            f"""
            import os
            errors = []

            def note(work):
                try:
                    work()
                except Exception as error:
                    errors.append(f"{{type(error).__name__}}: {{error}}")

            def broken():
                yield REPLY[:1600]
                raise KeyError("voice")

            conversation = Conversation()
            note(lambda: conversation.say("hello"))
            note(lambda: conversation.say(np.full(9, np.nan)))
            note(lambda: conversation.say(open(f"{{sys.argv[1]}}/word.wav", "rb").read()))
            note(conversation.say(broken()).wait)
            conversation.say(broken())
            note(lambda: next(iter(conversation)))
            os.kill({doomed._server.pid}, 9)
            note(lambda: next(iter(conversation)))
            conversation.close()
            report(*errors)
            """,
            doomed,
        )
    assert [error.partition(":")[0] for error in errors] == ["AudioError"] * 3 + ["KeyError"] * 2 + ["MicrophoneError"]
    assert "not text" in errors[0] and "(WAV)" in errors[2] and "has stopped" in errors[-1]


def test_a_sound_server_that_hangs_is_an_error_and_the_program_ends():
    source = """
        try:
            with Conversation() as conversation:
                reply = conversation.say(np.zeros(60 * 16_000))
                until(lambda: reply.heard_s > 0)
                print(flush=True)
        except MicrophoneError as error:
            report(str(error), reply.outcome)
    """
    with Pulse() as own:
        process = own.python(PRELUDE + textwrap.dedent(source))
        process.stdout.readline()
        own.hang()
        message, outcome = result(process)
    assert "has stopped" in message and outcome == "failed"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"encoding": "mulaw"}, "leave encoding out"),
        ({"channels": 4, "channel": (1, 4)}, "channel 4 does not exist"),
        ({"array": True}, "there is only one"),
        ({"wake": "hey zorblaxx"}, "zorblaxx"),
    ],
)
def test_mistakes_are_refused_before_any_device_is_opened(options, cause):
    with pytest.raises(ConfigError, match=cause):
        Conversation(**options)
