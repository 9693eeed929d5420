"""A stand-in for Home Assistant: `aioesphomeapi`'s own client, and a web server of media, both on loopback."""

import asyncio
import base64
import contextlib
import io
import struct

import numpy as np
import soundfile

from tests.support import needs
from tests.wake.recordings import REPLY

api = needs.module("aioesphomeapi")
web = needs.module("aiohttp.web")

KEY = base64.b64encode(bytes(range(32))).decode()
ENDLESS_WAV = (
    b"RIFF\xff\xff\xff\xffWAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, 16_000, 32_000, 2, 16) + b"data\xff\xff\xff\xff"
)


async def until(condition, seconds=30):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.02)


@contextlib.asynccontextmanager
async def media_server():
    """Gives its address. `/2.flac` is two seconds of speech; the other paths are named for how they misbehave."""

    async def answer(request):
        name, response = request.match_info["name"], web.StreamResponse()
        if name == "redirect":
            raise web.HTTPFound(request.query.get("to", "/redirect"))
        if name == "missing":
            raise web.HTTPNotFound
        if name == "one-hertz":
            return web.Response(body=ENDLESS_WAV.replace(struct.pack("<I", 16_000), b"\1\0\0\0") + bytes(1 << 16))
        if name == "playlist":
            return web.Response(text=f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{request.url.origin()}/1.mp3\n")
        if "." in name:
            seconds, kind = name.split(".")
            soundfile.write(file := io.BytesIO(), 0.3 * np.resize(REPLY, int(seconds) * 16_000), 16_000, format=kind)
            return web.Response(body=file.getvalue())
        response.content_length = {"huge": 1 << 40, "cut": 1 << 20}.get(name)
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            await response.write(ENDLESS_WAV[:36] + b"JUNK\0\0\0\x7f" if name == "junk" else ENDLESS_WAV)
            while name != "cut":
                await response.write(bytes(2 if name == "slow" else 1 << 16))
                await asyncio.sleep(0.05 if name == "slow" else 0)
        request.transport and request.transport.close()
        return response

    app = web.Application()
    app.router.add_get("/{name}", answer)
    await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


class Home:
    """`log` has each `start PHRASE`, `end`, `abort` and `finished`, and `requests` has each run's audio."""

    def __init__(self, port, key=KEY):
        self.client = api.APIClient("127.0.0.1", port, None, noise_psk=key)
        self.log, self.requests, self.states = [], [], {}

    async def __aenter__(self):
        await self.client.connect(login=True)
        self.client.subscribe_states(lambda state: self.states.update({state.key: state}))
        self.client.subscribe_voice_assistant(
            handle_start=self._start,
            handle_stop=self._stop,
            handle_audio=self._audio,
            handle_announcement_finished=self._finished,
        )
        self.keys = {entity.object_id: entity.key for entity in (await self.client.list_entities_services())[0]}
        return self

    async def __aexit__(self, *_):
        await self.client.disconnect()

    @property
    def player(self):
        return self.states[self.keys["media_player"]]

    def command(self, **order):
        self.client.media_player_command(self.keys["media_player"], **order)

    def event(self, name, **data):
        self.client.send_voice_assistant_event(api.VoiceAssistantEventType[f"VOICE_ASSISTANT_{name}"], data)

    def reply(self, url, continues=False):
        self.event("STT_END", text="turn on the lights")
        self.event("INTENT_END", continue_conversation=str(int(continues)))
        self.event("TTS_START", text="done")
        self.event("TTS_END", url=url)
        self.event("RUN_END")

    async def announce(self, url, **options):
        return (await self.client.send_voice_assistant_announcement_await_response(url, 60, **options)).success

    async def expect(self, *entries):
        """The log's next entries are these."""
        with contextlib.suppress(TimeoutError):
            await until(lambda: len(self.log) >= len(entries))
        assert self.log[: len(entries)] == [*entries]
        del self.log[: len(entries)]

    async def _start(self, _conversation, _flags, _settings, phrase):
        self.log.append(f"start {phrase or ''}".strip())
        self.requests.append(bytearray())
        self.event("RUN_START")
        return 0

    async def _stop(self, is_aborted):
        self.log.append("abort" if is_aborted else "end")
        if is_aborted:
            self.event("RUN_END")

    async def _audio(self, data, _second=None):
        self.requests[-1] += data

    async def _finished(self, _message):
        self.log.append("finished")
