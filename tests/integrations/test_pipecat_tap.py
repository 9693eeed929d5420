"""A bot speaks through Pipecat's own transports, and its filter hears the echo."""

import asyncio
import base64
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from streamfront import ConfigError
from streamfront.audio.pcm import to_floats
from tests.support import needs
from tests.support.alignment import delays_ms
from tests.support.pulse import Pulse, result

LOCAL_BOT = """
import asyncio, json, sys
import numpy as np
from pipecat.frames.frames import EndFrame, InterruptionFrame, TTSAudioRawFrame, TTSStoppedFrame
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.transports.local.audio import LocalAudioTransport, LocalAudioTransportParams
from pipecat.workers.runner import WorkerRunner
sys.path.insert(0, sys.argv[1])
from streamfront.audio.decoding.files import read_mono
from streamfront.audio.resample import resample
from streamfront.integrations import frame_cleaner
from streamfront.integrations.pipecat import StreamfrontAudioFilter
from tests.integrations.watching import Watched

frame_cleaner.Cleaner = Watched
noise = resample(0.2 * np.random.default_rng(0).standard_normal(30 * 8000), 8000, 22_050)
speech = read_mono(sys.argv[3], 22_050)

async def hear(seconds):
    count = lambda: sum(map(len, Watched.latest._cleaned))
    end = count() + seconds * 16_000
    while count() < end:
        await asyncio.sleep(0.05)
    return count()

async def main():
    ours = StreamfrontAudioFilter(echo=True, max_attenuation_db=0)
    transport = LocalAudioTransport(
        LocalAudioTransportParams(
            audio_in_enabled=True, audio_in_filter=ours, audio_out_enabled=True, audio_out_volume=0.5,
            audio_out_end_silence_secs=0,
        )
    )
    pipeline = Pipeline([transport.input(), ours.tap(transport.output())])
    params = PipelineParams(audio_in_sample_rate=16_000, audio_out_sample_rate=24_000)
    worker = PipelineWorker(pipeline, params=params, enable_rtvi=False)

    async def say(samples):
        pcm = (32767 * samples.clip(-1, 1)).astype("<i2").tobytes()
        await worker.queue_frames([TTSAudioRawFrame(pcm, 22_050, 1), TTSStoppedFrame()])

    async def talk():
        while not Watched.latest:
            await asyncio.sleep(0.05)
        await hear(1)
        await say(noise)
        await hear(1.5)
        await worker.queue_frame(InterruptionFrame())
        marks = [await hear(1), await hear(0.3)]
        await say(speech[: 6 * 22_050])
        marks += [await hear(2.5), await hear(2.5)]
        np.save(sys.argv[2], Watched.latest.rows())
        print(json.dumps(marks))
        await worker.queue_frame(EndFrame())

    runner = WorkerRunner()
    await runner.add_workers(worker)
    await asyncio.gather(runner.run(), talk())

asyncio.run(main())
"""


@pytest.fixture(scope="module")
def audio_filter():
    needs.module("pipecat")
    from streamfront.integrations.pipecat import StreamfrontAudioFilter

    return StreamfrontAudioFilter


def test_on_a_local_device_the_echo_is_removed_after_an_interruption(audio_filter, speech_file, tmp_path):
    needs.module("pyaudio")
    with Pulse() as pulse:
        marks = result(pulse.python(LOCAL_BOT, Path(__file__).parents[2], tmp_path / "rows.npy", speech_file))
    first, cut, _, second, _ = np.split(np.load(tmp_path / "rows.npy"), marks)
    delays = delays_ms(first)
    assert len(delays) > 15 and np.mean((delays >= 0) & (delays <= 500)) > 0.7, delays
    assert np.linalg.norm(first[:, 1]) == pytest.approx(np.linalg.norm(first[:, 0]), rel=0.2)  # after the volume
    assert not cut[:, 1].any()
    assert second[:, 2].std() < second[:, 0].std() / 5


@pytest.mark.parametrize(
    ("connected", "interrupted", "left_s"), [(True, False, 60), (True, True, 0), (False, False, 0)]
)
def test_audio_that_a_transport_queued_is_dropped_if_it_never_plays(audio_filter, connected, interrupted, left_s):
    from pipecat.frames.frames import InterruptionFrame, TTSAudioRawFrame
    from pipecat.pipeline.worker import PipelineParams
    from pipecat.tests.utils import SleepFrame, run_test
    from pipecat.transports.base_output import BaseOutputTransport
    from pipecat.transports.base_transport import TransportParams

    class Queueing(BaseOutputTransport):
        """It takes audio ahead of its time, as Pipecat's transport for LiveKit does."""

        async def start(self, frame):
            await super().start(frame)
            await self.set_transport_ready(frame)

        async def write_audio_frame(self, frame):
            written.append(frame)
            if interrupted and len(written) == 60:
                await self.queue_frame(InterruptionFrame())
            return connected

    ours, written = audio_filter(echo=True), []
    params = TransportParams(audio_out_enabled=True, audio_out_10ms_chunks=100, audio_out_end_silence_secs=0)
    frames = [TTSAudioRawFrame(bytes(60 * 16_000), 8000, 1), SleepFrame(0.1)]
    rates = PipelineParams(audio_out_sample_rate=8000)
    asyncio.run(run_test(ours.tap(Queueing(params)), frames_to_send=frames, pipeline_params=rates, start_timeout=30))
    assert len(written) == 60 and left_s / 2 <= ours._playout.waiting_s <= left_s + 0.2


def test_on_a_call_the_reference_is_what_the_serializer_sent(audio_filter):
    from pipecat.frames.frames import TTSAudioRawFrame
    from pipecat.pipeline.worker import PipelineParams
    from pipecat.serializers.twilio import TwilioFrameSerializer
    from pipecat.tests.utils import SleepFrame, run_test
    from pipecat.transports.base_output import BaseOutputTransport
    from pipecat.transports.websocket.fastapi import FastAPIWebsocketParams

    class Line(BaseOutputTransport):
        async def start(self, frame):
            await super().start(frame)
            await serializer.setup(SimpleNamespace(audio_in_sample_rate=8000))
            await self.set_transport_ready(frame)

        async def write_audio_frame(self, frame):
            if message := await serializer.serialize(frame):
                sent.append(to_floats(base64.b64decode(json.loads(message)["media"]["payload"]), "mulaw"))
            return True

    ours, sent, tapped = audio_filter(echo=True), [], []
    ours._playout.add = lambda pcm, rate, _: tapped.append((to_floats(pcm, "s16le"), rate))
    serializer = TwilioFrameSerializer("MZ", params=TwilioFrameSerializer.InputParams(auto_hang_up=False))
    line = Line(FastAPIWebsocketParams(audio_out_enabled=True, audio_out_end_silence_secs=0, serializer=serializer))
    reply = np.random.default_rng(0).integers(-9000, 9000, 48_000, np.int16).tobytes()
    frames, rates = [TTSAudioRawFrame(reply, 24_000, 1), SleepFrame(0.1)], PipelineParams(audio_out_sample_rate=24_000)
    asyncio.run(run_test(ours.tap(line), frames_to_send=frames, pipeline_params=rates, start_timeout=30))
    bursts = [samples for samples, rate in tapped if len(samples) and rate == 8000]
    assert len(sent) > 5 and [*map(len, bursts)] == [*map(len, sent)]
    assert np.concatenate(bursts) == pytest.approx(np.concatenate(sent), abs=0.02)


def test_livekits_transport_drops_its_whole_queue_at_an_interruption(audio_filter):
    needs.module("livekit.api")
    from pipecat.frames.frames import InterruptionFrame
    from pipecat.transports.livekit.transport import LiveKitTransport

    async def interrupt():
        output = ours.tap(LiveKitTransport("ws://127.0.0.1:1", "token", "room").output())  # it is never started
        ours._playout.add(bytes(160_000), 8000, 1)
        await output._call_event_handler("on_before_process_frame", InterruptionFrame())

    ours = audio_filter(echo=True)
    asyncio.run(interrupt())
    assert ours._playout.waiting_s == 0


def test_mistakes_are_named(audio_filter):
    from pipecat.processors.frame_processor import FrameProcessor

    with pytest.raises(ConfigError, match="echo=True"):
        audio_filter().tap(FrameProcessor())
    with pytest.raises(ConfigError, match=r"takes transport\.output\(\), not FrameProcessor"):
        audio_filter(echo=True).tap(FrameProcessor())
