"""An agent's session speaks through a room's own output, whose track comes back as the caller's microphone."""

import asyncio
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from streamfront import Cleaner, ConfigError
from streamfront.audio.resample import resample
from tests.integrations.watching import Watched
from tests.server.talk import pieces
from tests.support import needs
from tests.support.alignment import delays_ms
from tests.support.signals import white

RATE = 24_000


@pytest.fixture
def processor(monkeypatch):
    needs.module("livekit.agents")
    from streamfront.integrations.livekit import StreamfrontFrameProcessor

    Cleaner(sample_rate=48_000, echo=True)  # so that no audio passes while the kernels compile
    monkeypatch.setattr("streamfront.integrations.frame_cleaner.Cleaner", Watched)
    return StreamfrontFrameProcessor


async def spoken(samples):
    from livekit import rtc

    for piece in pieces((32767 * samples).astype(np.int16), RATE // 5):
        yield rtc.AudioFrame(piece.tobytes(), RATE, 1, len(piece))


def noise(seconds, seed):
    return spoken(resample(white(seconds, 0.1, 8000, seed), 8000, RATE))


def call(ours, script):
    """Run `script(session, hear)`, where `hear(seconds)` passes that much of the echo, 100 ms late, through ours."""
    from livekit import rtc
    from livekit.agents import Agent, AgentSession
    from livekit.agents.voice.room_io._output import _ParticipantAudioOutput

    async def run():
        tracks = []

        async def publish_track(track, _):
            tracks.append(track)
            return SimpleNamespace(sid="TR_1", wait_for_subscription=lambda: asyncio.sleep(0))

        room = SimpleNamespace(local_participant=SimpleNamespace(publish_track=publish_track))
        options = rtc.TrackPublishOptions()
        output = _ParticipantAudioOutput(room, sample_rate=RATE, num_channels=1, track_publish_options=options)
        await output.start()
        session = AgentSession(vad=None, turn_handling={"turn_detection": "manual"})
        session.output.audio = output
        await session.start(Agent(instructions=""))
        session.output.audio = ours.tap(session.output.audio)
        stream = rtc.AudioStream(tracks[0], sample_rate=16_000, frame_size_ms=50)
        network = deque([rtc.AudioFrame.create(16_000, 1, 800)] * 2)

        async def hear(seconds):
            for _ in range(round(20 * seconds)):
                network.append((await anext(stream)).frame)
                ours._process(network.popleft())
            return len(Watched.latest.rows())

        async with asyncio.timeout(120):
            await hear(1)
            marks = await script(session, hear)
            await session.aclose()
        await stream.aclose()
        await output.aclose()
        return marks

    marks = asyncio.run(run())
    return np.split(Watched.latest.rows(), marks or [])


def test_the_reference_follows_a_pause_and_an_interruption(processor):
    async def script(session, hear):
        speech = session.say("First.", audio=noise(30, 1))
        await hear(1.2)
        session.output.audio.pause()
        paused, silent = await hear(0.6), await hear(0.4)
        session.output.audio.resume()
        await hear(1.5)
        session.interrupt()
        cut, still = await hear(0.6), await hear(0.4)
        assert speech.done() and speech.interrupted
        speech = session.say("Second.", audio=noise(1.2, 2))
        while not speech.done():
            await hear(0.1)
        await hear(0.5)
        return paused, silent, cut, still

    first, paused, resumed, cut, second = call(processor(echo=True), script)
    assert not paused[:, 1].any() and not cut[:, 1].any()
    for part in (first, resumed, second):
        delays = delays_ms(part)
        assert len(delays) > 15 and np.mean((delays >= 0) & (delays <= 500)) > 0.7, delays


def test_the_agents_voice_is_taken_out(processor, speech):
    async def script(session, hear):
        session.say("A story.", audio=spoken(resample(speech, 16_000, RATE)))
        return await hear(2.5), await hear(2.5)

    _, rows, _ = call(processor(echo=True, max_attenuation_db=0), script)
    assert rows[:, 2].std() < rows[:, 0].std() / 5


def test_mistakes_are_named(processor):
    with pytest.raises(ConfigError, match="echo=True"):
        processor().tap(None)
    with pytest.raises(ConfigError, match=r"after session\.start"):
        processor(echo=True).tap(None)
