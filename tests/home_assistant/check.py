"""The satellite with the real Home Assistant, Whisper and Piper. `make check-home-assistant` runs it.

It wants a network namespace with only loopback, which it gives a second address so that mDNS can be tried.
"""

import asyncio
import contextlib
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile
from wyoming.server import AsyncTcpServer

from clients.examples.speech_models import VOICE_RATE
from tests.home_assistant.engines import Engines, spoken
from tests.home_assistant.instance import Instance, eventually
from tests.support.pulse import Pulse

HOST = "192.0.2.1"
SATELLITE, LIGHT = "assist_satellite.kitchen_assist_satellite", "light.kitchen_light"
PLAYER, MUTE, WORD = "media_player.kitchen_media_player", "switch.kitchen_mute", "select.kitchen_wake_word"


class Check:
    def __init__(self, home, pulse, folder):
        self.home, self.pulse, self.folder, self.word = home, pulse, folder, "Hey toaster."
        words = "--wake", "hey toaster", "--wake", "hello computer"
        options = "--name", "Kitchen", "--host", HOST, "--state-dir", folder / "satellite", "--verbose"
        self.process = pulse.script("-m", "streamfront_clients", "satellite", *words, *options)
        self.key = self.process.stdout.readline().split()[-1]
        self.logging = asyncio.create_task(asyncio.to_thread(self._keep_log))

    def _keep_log(self):
        with open(self.folder / "satellite.log", "w", buffering=1) as file:
            file.writelines(f"{time.monotonic():.2f} {line}" for line in self.process.stderr)

    async def say(self, *sentences):
        """Gives the time at which the speech ended in the room."""
        parts = [await asyncio.to_thread(spoken, sentence) for sentence in sentences]
        audio = np.concatenate([one for part in parts for one in (np.zeros(VOICE_RATE // 3), part)])
        soundfile.write(path := self.folder / "person.wav", audio[: np.flatnonzero(abs(audio) > 0.01)[-1]], VOICE_RATE)
        await asyncio.to_thread(self.pulse.play(path).wait)
        return time.monotonic()

    async def sounds(self, seconds):
        await asyncio.to_thread(self.pulse.wait_for_sound, seconds)

    async def is_silent(self, seconds):
        await asyncio.wait_for(asyncio.to_thread(self.pulse.wait_for_silence, seconds), seconds + 4)

    async def call(self, service, entity, **data):
        return await self.home.post(f"services/{service}", entity_id=entity, **data)

    async def switch_light(self, wake=True):
        state = "off" if await self.home.state(LIGHT) == "on" else "on"
        ended = await self.say(*[self.word] * wake, f"Turn {state} the kitchen light.")
        await self.home.reaches(LIGHT, state)
        await self.sounds(0.4)
        await self.home.reaches(SATELLITE, "idle")
        return [at - ended for at in Engines.heard[-1][1:]]

    async def is_found_and_takes_its_key(self):
        home, flows = self.home, "config/config_entries/flow"
        flow = await home.post(flows, handler="wyoming")
        await home.post(f"{flows}/{flow['flow_id']}", host="127.0.0.1", port=10_300)
        await eventually(lambda: home.get("states/tts.piper"))
        engines = {"conversation_engine": "conversation.home_assistant", "stt_engine": "stt.whisper"}
        engines |= {"tts_engine": "tts.piper", "tts_voice": "ljspeech", "wake_word_entity": None, "wake_word_id": None}
        languages = dict.fromkeys(["language", "conversation_language", "stt_language", "tts_language"], "en")
        pipeline = await home.ask("assist_pipeline/pipeline/create", name="Local", **engines, **languages)
        await home.ask("assist_pipeline/pipeline/set_preferred", pipeline_id=pipeline["id"])
        [found] = await eventually(lambda: home.ask("config_entries/flow/progress"))
        flow = await home.post(flows, handler="esphome")
        step = await home.post(f"{flows}/{flow['flow_id']}", host=HOST, port=6053)  # as where there is no mDNS
        assert step["step_id"] == "encryption_key", step
        assert (found["handler"], found["context"]["source"]) == ("esphome", "zeroconf"), found
        step = await home.post(flow := f"{flows}/{found['flow_id']}")
        assert step["step_id"] == "encryption_key", step
        step = await home.post(flow, noise_psk="B" * 43 + "=")
        assert step["errors"] == {"base": "invalid_psk"}, step
        step = await home.post(flow, noise_psk=self.key)
        assert step["type"] == "create_entry", step
        await home.reaches(SATELLITE, "idle")
        await home.reaches(WORD, "hey toaster")

    async def switches_a_light_and_replies(self):
        last, end = map(statistics.median, zip(*[await self.switch_light() for _ in range(5)], strict=True))
        return f"after the speech, the recogniser's last audio came in {last:.2f} s and its end in {end:.2f} s"

    async def is_interrupted_and_stopped(self):
        for act in (lambda: self.switch_light(wake=False), lambda: self.say("Stop.")):
            await self.say(self.word, "Tell me a story.")
            await self.home.reaches(SATELLITE, "responding")
            await self.sounds(3)
            await act()
            await self.is_silent(1)
            await self.home.reaches(SATELLITE, "idle", 2)

    async def announces_and_asks(self):
        await asyncio.gather(
            self.call("assist_satellite/announce", SATELLITE, message="Dinner is ready."), self.sounds(1)
        )
        answers = [{"id": "yes", "sentences": ["yes [please]"]}, {"id": "no", "sentences": ["no [thank you]"]}]
        question = {"question": "Would you like some tea?", "answers": answers}
        asking = asyncio.create_task(self.call("assist_satellite/ask_question?return_response", SATELLITE, **question))
        await self.home.reaches(SATELLITE, "listening")
        await self.say("No, thank you.")
        assert (await asking)["service_response"]["id"] == "no"

    async def rings_a_timer_until_it_is_stopped(self):
        await self.say(self.word, "Set a timer for ten seconds.")
        await self.home.reaches(SATELLITE, "responding")
        await self.home.reaches(SATELLITE, "idle")
        await self.is_silent(2)
        await self.sounds(1.5)
        await self.say("Stop.")
        await self.is_silent(3)

    async def plays_music(self):
        tones = np.sin(np.arange(60 * 16_000)[:, None] * [0.10, 0.13, 0.15]).mean(axis=1)
        soundfile.write(self.folder / "media/chord.mp3", 0.2 * tones, 16_000)
        music = {"media_content_id": "media-source://media_source/local/chord.mp3", "media_content_type": "music"}
        await self.call("media_player/play_media", PLAYER, **music)
        await self.sounds(2)
        await self.switch_light()
        await self.call("media_player/volume_set", PLAYER, volume_level=0)
        await self.is_silent(1)
        assert await self.home.state(PLAYER) == "playing"
        await self.call("media_player/media_stop", PLAYER)
        await self.call("media_player/volume_set", PLAYER, volume_level=1)

    async def is_muted_and_leaves_no_question_open(self):
        await self.call("switch/turn_on", MUTE)
        await self.home.reaches(MUTE, "on")
        await self.say(self.word, "Tell me a story.")
        assert await self.home.state(SATELLITE) == "idle"
        asking = self.call("assist_satellite/ask_question?return_response", SATELLITE, question="Are you there?")
        [outcome] = await asyncio.wait_for(asyncio.gather(asking, return_exceptions=True), 30)
        assert isinstance(outcome, Exception), outcome
        await self.call("switch/turn_off", MUTE)

    async def takes_another_word_and_outlasts_a_restart(self):
        await self.call("select/select_option", WORD, option="hello computer")
        await self.home.stop()
        await self.home.start()
        await self.home.reaches(SATELLITE, "idle")
        await self.home.reaches(WORD, "hello computer")
        self.word = "Hello computer."
        await self.switch_light()

    async def sleeps(self):
        process, count = psutil.Process(self.process.pid), len(Engines.heard)
        soundfile.write(
            path := self.folder / "noise.wav", np.random.default_rng(0).normal(0, 0.003, 40 * 16_000), 16_000
        )
        self.pulse.play(path)
        process.cpu_percent()
        await asyncio.sleep(40)
        assert len(Engines.heard) == count
        return f"{process.cpu_percent():.1f}% of a core, and {process.memory_info().rss / 1e6:.0f} MB"


STEPS = [
    Check.is_found_and_takes_its_key,
    Check.switches_a_light_and_replies,
    Check.is_interrupted_and_stopped,
    Check.announces_and_asks,
    Check.rings_a_timer_until_it_is_stopped,
    Check.plays_music,
    Check.is_muted_and_leaves_no_question_open,
    Check.takes_another_word_and_outlasts_a_restart,
    Check.sleeps,
]


async def main(python):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("this announces itself by mDNS, so run it where there is only loopback: make check-home-assistant")
    for setting in (
        "link set lo up multicast on",
        f"address add {HOST}/32 dev lo",
        f"route add default dev lo src {HOST}",
    ):
        subprocess.run(["ip", *setting.split()], check=True)
    (folder := Path(tempfile.mkdtemp(prefix="home-assistant-"))).joinpath("media").mkdir()
    print(f"The logs, and the requests' audio, are in {folder}")
    os.chdir(folder)
    async with contextlib.AsyncExitStack() as stack:
        await (engines := AsyncTcpServer("127.0.0.1", 10_300)).start(Engines)
        stack.push_async_callback(engines.stop)
        stack.push_async_callback((home := Instance(python, folder, HOST)).close)
        await home.start()
        check = Check(home, stack.enter_context(Pulse()), folder)
        stack.callback(lambda: print("Whisper heard:", *(text for text, *_ in Engines.heard), sep="\n  "))
        for step in STEPS:
            figures = await asyncio.wait_for(step(check), 600)
            print(f"ok: it {step.__name__.replace('_', ' ')}{f': {figures}' if figures else ''}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
