"""The clients of /v1/listen give the library's events, bit for bit, through cuts and restarts."""

import asyncio
import contextlib
import signal

import pytest

from streamfront import ConfigError, Listener, Phrase, StreamError
from streamfront_clients import AsyncListenerClient, ListenerClient, ServiceError
from tests.server.listen.scenes import COMMANDS, DRIVEN, DRIVING, TALK, driven, expected, stretches
from tests.server.talk import eventually, pieces
from tests.server.wire import Wire
from tests.support import needs
from tests.support.serving import Server
from tests.turns.scenes import plain, run
from tests.wake.recordings import REPLY


@pytest.fixture(autouse=True)
def engine():
    needs.module("pymicro_wakeword")


def obey(listener, command):
    match command:
        case {"type": "replying" | "announcing" as name}:
            setattr(listener, name, command[name])
        case {"type": "timings"}:
            listener.set_timings(pause_ms=command["pause_ms"])
        case {"type": name}:
            getattr(listener, name)()


@pytest.mark.parametrize(
    ("options", "commands", "truth"), [({"wake": "alexa"}, COMMANDS, expected), (DRIVEN, DRIVING, driven)], ids="AB"
)
def test_the_async_client_replays_audio_and_commands_after_cuts(server, options, commands, truth):
    async def run(url):
        async with AsyncListenerClient(url, buffer_s=6, **options) as listener:

            async def chunks():
                for audio, command in stretches(commands):
                    for chunk in pieces(audio, 999):
                        yield chunk
                    obey(listener, command)

            return [event async for event in listener.events(chunks())], listener.resumed

    with contextlib.closing(Wire(server, [3000, 900_000, 1_500_000, 200_000, 1_300_000])) as wire:
        events, resumed = asyncio.run(run(wire.url))
    assert resumed >= 4 and plain(events) == plain(truth())


def test_the_blocking_client_outlasts_a_stop_and_a_crash():
    events, stops = [], {0: signal.SIGTERM, 2: signal.SIGKILL}
    with Server() as server, ListenerClient(server.url, wake=["alexa"], encoding="s16le", retry_s=300) as listener:
        for number, (audio, command) in enumerate(stretches()):
            events += listener.push(audio)
            obey(listener, command)
            if number in stops:
                eventually(lambda: events.extend(listener.received()) or len(events) >= 4 + number)  # noqa: B023
                server.stop(stops[number])
                server.start()
        events += listener.flush()
    assert listener.resumed == 2 and plain(events) == plain(expected())


def test_misuse_is_named(server):
    with pytest.raises(ConfigError, match="did you mean 'pause_ms'"):
        ListenerClient(server.url, pause=1)
    with pytest.raises(ServiceError, match="unknown wake word"), ListenerClient(server.url, wake="./mine.tflite"):
        pass
    with ListenerClient(server.url) as listener:
        assert [event.type for event in listener.events([TALK[:72_000]])][-1] == "turn_end"
        with pytest.raises(StreamError, match="ended"):
            listener.end_turn()


def test_what_was_played_is_the_librarys_reference_after_cuts(server):
    microphone = TALK[:112_000] / 32_768
    microphone[64_800:] += 0.5 * REPLY[:47_200]
    calls = [(4, lambda it: it.played(REPLY[::2], sample_rate=8000)), (6.5, lambda it: it.interrupted())]
    options = {"echo": True, "max_echo_delay_ms": 500, "live_audio": True}
    with contextlib.closing(Wire(server, [3000, 1_500_000])) as wire, ListenerClient(wire.url, **options) as listener:
        events = run(listener, microphone, calls)
    assert listener.resumed == 2 and plain(events) == plain(run(Listener(**options), microphone, calls))


def test_phrases_travel_with_their_sounds_and_their_commas(server):
    options = {"wake": Phrase("alexa"), "commands": "turn on the lights, in the kitchen", "sensitivity": 0.7}
    with ListenerClient(server.url, **options) as listener:
        events = run(listener, TALK)
    assert {"wake", "command"} <= {event.type for event in events}
    assert plain(events) == plain(run(Listener(**options), TALK))
