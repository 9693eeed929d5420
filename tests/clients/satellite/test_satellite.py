"""The command, on a real PortAudio device whose microphone hears its loudspeaker and a person."""

import asyncio
import contextlib
import re
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from tests.stages.voice.scenes import RATE, scene
from tests.support import needs
from tests.support.pulse import Pulse
from tests.wake.recordings import ALEXA, HEY_JARVIS, REQUEST

pytest.importorskip("aioesphomeapi")

from tests.clients.satellite.home import KEY, Home, api, media_server, until

pytestmark = pytest.mark.anyio

WOKEN, STOP = "start Hey Jarvis", ALEXA  # the recording that stands in for "stop"
ASKING = HEY_JARVIS, 0.5, REQUEST
State, Command = api.MediaPlayerState, api.MediaPlayerCommand


class Room:
    def __init__(self, pulse, folder):
        self.pulse, self._folder = pulse, folder
        pulse.env["STREAMFRONT_SATELLITE_KEY"] = KEY

    def start(self, *options):
        words = "--wake", "hey_jarvis", "--wake", "hey toaster", "--command", "alexa"
        place = "--host", "127.0.0.1", "--port", 0, "--state-dir", self._folder
        self.process = self.pulse.script("-m", "streamfront_clients", "satellite", *words, *place, *options)
        self.port = int(self.logged(r"ready at .*:(\d+)")[1])

    def logged(self, pattern):
        lines = []
        for line in self.process.stderr:
            lines.append(line)
            if found := re.search(pattern, line):
                return found
        raise AssertionError("".join(lines))

    def stop(self):
        self.process.terminate()
        errors = self.process.communicate(timeout=20)[1]
        assert self.process.returncode == 0 and "Traceback" not in errors, errors

    async def say(self, *parts):
        soundfile.write(path := self._folder / "person.wav", 2 * scene(0.3, *parts, 0.1, floor=0)[0], RATE)
        await asyncio.to_thread(self.pulse.play(path).wait)

    async def sounds(self, seconds):
        await asyncio.to_thread(self.pulse.wait_for_sound, seconds)

    async def is_silent(self, seconds):
        await asyncio.to_thread(self.pulse.wait_for_silence, seconds)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    needs.module("pymicro_wakeword")
    with Pulse() as pulse:
        (room := Room(pulse, tmp_path_factory.mktemp("satellite"))).start()
        yield room
        room.stop()


@pytest.fixture
async def home(room):
    async with Home(room.port) as home:
        yield home


@pytest.fixture
async def media():
    async with media_server() as address:
        yield address


def seconds(audio):
    return len(audio) / 2 / RATE


def likeness(audio):
    """To the request's loudest half second, where they match best."""
    heard = np.frombuffer(audio, "<i2").astype(float)
    part = max((REQUEST[at : at + 8000] for at in range(0, len(REQUEST) - 8000, 4000)), key=np.std)
    at = correlate(heard, part, "valid").argmax()
    return np.corrcoef(heard[at : at + 8000], part)[0, 1]


async def test_only_a_request_leaves_and_it_leaves_as_it_is_spoken(room, home, media):
    await room.say(REQUEST, 0.7)
    speaking = asyncio.create_task(room.say(*ASKING))
    await home.expect(WOKEN)
    await until(lambda: home.requests[0])
    assert not home.log and seconds(home.requests[0]) < len(REQUEST) / RATE
    await asyncio.gather(speaking, home.expect("end"))
    assert seconds(home.requests[0]) == pytest.approx(len(REQUEST) / RATE + 0.4, abs=0.5)
    assert likeness(home.requests[0]) > 0.9
    home.event("RUN_START", url=f"{media}/2.mp3")
    home.event("INTENT_START")
    home.event("INTENT_PROGRESS", tts_start_streaming="1")
    await room.sounds(0.3)
    home.reply(f"{media}/missing")  # the reply that is already playing stands
    await home.expect("finished")
    await room.say(REQUEST, 1)
    assert not home.log and len(home.requests) == 1


async def test_a_hesitant_request_is_sent_again_whole_with_its_pause_shortened(room, home):
    await room.say(*ASKING, 1.6, REQUEST)
    await home.expect(WOKEN, "end", "abort", WOKEN, "end")
    first, whole = home.requests
    assert whole.startswith(first) and seconds(whole) == pytest.approx(2 * len(REQUEST) / RATE + 0.9, abs=0.6)


async def test_a_question_is_answered_and_its_replies_are_continued_interrupted_and_stopped(room, home, media):
    assert await home.announce(f"{media}/1.flac", preannounce_media_id=f"{media}/missing", start_conversation=True)
    await room.say(REQUEST)
    await home.expect("finished", "start", "end")
    home.reply(f"{media}/1.wav", continues=True)
    await home.expect("finished", "start")
    await room.say(REQUEST)
    await home.expect("end")
    for speech, result in (REQUEST, ["start", "end"]), (STOP, []):
        home.reply(f"{media}/90.wav")
        await room.sounds(2)
        assert not home.log
        await room.say(speech)
        await home.expect("finished", *result)
    await room.is_silent(1)
    assert not home.log and all(seconds(audio) > 1.5 for audio in home.requests)


async def test_a_timer_and_music_play_until_they_are_stopped_and_send_nothing(room, home, media):
    finished = api.VoiceAssistantTimerEventType.VOICE_ASSISTANT_TIMER_FINISHED
    home.client.send_voice_assistant_timer_event(finished, "eggs", None, 60, 0, False)
    await room.sounds(1.5)
    await room.say(STOP)
    await room.is_silent(1.5)
    home.command(media_url=f"{media}/200.wav")
    for order, is_heard, state in [
        ({}, True, State.PLAYING),
        ({"command": Command.PAUSE}, False, State.PAUSED),
        ({"command": Command.PLAY}, True, State.PLAYING),
        ({"volume": 0.05}, False, State.PLAYING),
        ({"volume": 7}, True, State.PLAYING),
        ({"command": Command.MUTE}, False, State.PLAYING),
        ({"command": Command.UNMUTE}, True, State.PLAYING),
    ]:
        home.command(**order)
        await (room.sounds(0.5) if is_heard else room.is_silent(1))
        assert home.player.state == state
    await room.say(STOP)
    await until(lambda: home.player.state == State.IDLE)
    assert not home.log and home.player.volume == 1


async def test_bad_media_fail_and_endless_ones_give_way(home, media):
    assert not await home.announce(f"file://{__file__}")
    endless = asyncio.create_task(home.announce(f"{media}/endless"))
    await until(lambda: home.player.state == State.PLAYING)
    endless.cancel()
    assert await home.announce(f"{media}/1.wav")
    for _ in range(3):
        home.command(media_url=f"{media}/slow", announcement=True)
    await until(lambda: home.player.state == State.PLAYING)
    home.command(command=Command.STOP)
    await until(lambda: home.player.state == State.IDLE, 5)


async def test_a_peer_without_the_key_learns_nothing_and_locks_nobody_out(room):
    with pytest.raises(api.RequiresEncryptionAPIError):
        await Home(room.port, None).client.connect()
    with pytest.raises(api.InvalidEncryptionKeyAPIError) as refusal:
        await Home(room.port, "B" * 43 + "=").client.connect()
    assert not refusal.value.received_name and not refusal.value.received_mac
    peers = [await asyncio.open_connection("127.0.0.1", room.port) for _ in range(80)]
    peers[-1][1].write(struct.pack(">BH", 1, 60_000))
    async with Home(room.port) as home:
        assert (await home.client.device_info()).friendly_name == "Streamfront"
    for reader, writer in peers:
        with contextlib.closing(writer), contextlib.suppress(ConnectionResetError):
            assert await asyncio.wait_for(reader.read(), 15) == b""


async def test_the_first_client_keeps_the_voice_until_it_stops_answering(room, home):
    async with Home(room.port) as second:
        await room.say(1, HEY_JARVIS)
        await home.expect(WOKEN)
    assert not second.log

    async def take_over():
        async with Home(room.port) as third:
            await room.say(1, HEY_JARVIS)
            await third.expect(WOKEN)

    with ThreadPoolExecutor() as thread:  # the first is frozen meanwhile, as if its network were cut
        thread.submit(asyncio.run, take_over()).result()


async def test_mute_and_the_chosen_word_hold_and_outlast_a_restart(room, media):
    async with Home(room.port) as home:
        await home.client.set_voice_assistant_configuration(["hey_toaster"])
        await home.client.set_voice_assistant_configuration(["no_such_word"])
        words = await home.client.get_voice_assistant_configuration(10)
        assert words.active_wake_words == ["hey_toaster"] and len(words.available_wake_words) == 5
        await room.say(HEY_JARVIS, 0.5)
        await home.client.set_voice_assistant_configuration(["hey_toaster", "hey_jarvis"])
        home.client.switch_command(home.keys["mute"], True)
        mac = (await home.client.device_info()).mac_address
        assert not home.log
    room.stop()
    room.start()
    async with Home(room.port) as home:
        assert home.states[home.keys["mute"]].state and (await home.client.device_info()).mac_address == mac
        assert len((await home.client.get_voice_assistant_configuration(10)).active_wake_words) == 2
        assert await home.announce(f"{media}/1.wav", start_conversation=True)
        await room.say(*ASKING)
        home.client.switch_command(home.keys["mute"], False)
        await room.say(HEY_JARVIS)
        await home.expect("finished", "start", "abort", WOKEN)
        assert not any(home.requests)


async def test_it_outlasts_its_devices(room, home, media):
    room.pulse.unplug()
    await asyncio.to_thread(room.logged, "still waiting")
    assert not await home.announce(f"{media}/1.wav")
    room.pulse.plug_in()
    await asyncio.to_thread(room.logged, "listening again")
    await room.say(*ASKING)
    await home.expect("finished", WOKEN, "end")


async def test_an_array_with_stereo_replies_and_a_follow_up(media, tmp_path):
    needs.module("pymicro_wakeword")
    with Pulse(channels=4) as pulse:
        (room := Room(pulse, tmp_path)).start("--channels", 4, "--stereo", "--follow-up-s", 1)
        async with Home(room.port) as home:
            await room.say(1, *ASKING)
            await home.expect(WOKEN, "end")
            assert seconds(home.requests[0]) > 1.5
            home.reply(f"{media}/1.wav")
            await home.expect("finished", "start", "abort")
        room.stop()
