"""A conversation through a Pipecat pipeline: its transports, its recognisers' base classes and its aggregator."""

import asyncio
from types import SimpleNamespace

import pytest

from tests.integrations.kitchen import ASKED, MURMUR, UNASKED, copies, said, until
from tests.support import needs
from tests.wake.recordings import REQUEST

RATE = 24_000


def converse(script, streaming, **options):
    """The recogniser writes a word for each whole request that it is given. Replies last until interrupted."""
    needs.module("pipecat")
    from pipecat.frames import frames
    from pipecat.pipeline.pipeline import Pipeline
    from pipecat.pipeline.worker import PipelineParams, PipelineWorker
    from pipecat.processors.aggregators.llm_context import LLMContext
    from pipecat.processors.aggregators.llm_response_universal import LLMContextAggregatorPair
    from pipecat.processors.frame_processor import FrameProcessor
    from pipecat.services.stt_service import SegmentedSTTService, STTService
    from pipecat.transports.base_output import BaseOutputTransport
    from pipecat.transports.base_transport import TransportParams
    from pipecat.workers.runner import WorkerRunner

    from streamfront.integrations.pipecat import StreamfrontListener

    seen = SimpleNamespace(audio=b"", asked=[], events=[], playout=None)

    class Streaming(STTService):
        written = 0

        async def run_stt(self, audio):
            seen.audio += audio
            yield None

        async def process_frame(self, frame, direction):
            await super().process_frame(frame, direction)
            if isinstance(frame, frames.VADUserStoppedSpeakingFrame):
                before, self.written = self.written, copies(seen.audio, RATE)
                await self.push_frame(
                    frames.TranscriptionFrame("lights" * (self.written - before), "", "", finalized=True)
                )

    class Segmented(SegmentedSTTService):
        wants_wav_segments = False

        async def run_stt(self, audio):
            seen.audio += audio
            await asyncio.sleep(0.3)
            yield frames.TranscriptionFrame("lights" * copies(audio, RATE), "", "")

    class Bot(FrameProcessor):
        async def process_frame(self, frame, direction):
            await super().process_frame(frame, direction)
            if isinstance(frame, frames.LLMContextFrame):
                seen.asked.append(frame.context.messages[-1]["content"])
                frame = frames.TTSAudioRawFrame(b"".join(said(REQUEST, rate=RATE)) * 60, RATE, 1)
            await self.push_frame(frame, direction)

    class Loudspeaker(BaseOutputTransport):
        async def start(self, frame):
            await super().start(frame)
            await self.set_transport_ready(frame)

        async def write_audio_frame(self, frame):
            await asyncio.sleep(frame.num_frames / frame.sample_rate)
            return True

    async def run():
        ours = StreamfrontListener(**options)
        ours.add_event_handler("on_listener_event", lambda _, event: seen.events.append(event.type))
        seen.playout = ours._frames.playout
        recogniser = (Streaming if streaming else Segmented)(ttfs_p99_latency=60)
        output = Loudspeaker(TransportParams(audio_out_enabled=True, audio_out_end_silence_secs=0))
        output = ours.tap(output) if options.get("echo") else output
        pipeline = Pipeline([ours, recogniser, LLMContextAggregatorPair(LLMContext()).user(), Bot(), output])
        params = PipelineParams(audio_in_sample_rate=RATE, audio_out_sample_rate=RATE)
        worker, runner = PipelineWorker(pipeline, params=params, enable_rtvi=False), WorkerRunner(handle_sigint=False)

        async def say(*parts):
            for frame in said(*parts, rate=RATE):
                await worker.queue_frame(sent := frames.InputAudioRawFrame(frame, RATE, 1))
                await until(lambda: ours._latest is sent)

        async def talk():
            try:
                async with asyncio.timeout(120):
                    await script(say, seen, ours.listener)
            finally:
                await worker.cancel()

        await runner.add_workers(worker)
        await asyncio.gather(runner.run(), talk())

    asyncio.run(run())


@pytest.mark.parametrize("streaming", [True, False])
def test_the_bot_is_woken_asked_and_interrupted(streaming):
    async def script(say, seen, listener):
        await say(*UNASKED)
        assert not any(seen.audio) and not seen.events
        await say(*ASKED[:-1], 0.35, REQUEST, 1.5)
        await until(lambda: listener.replying)
        assert seen.asked == ["lights lights"] and seen.events[0] == "wake"
        await say(2, MURMUR, 1)
        assert listener.replying and seen.events[-1] == "turn_dropped"
        await say(REQUEST)
        await until(lambda: not listener.replying)
        await say(1.5)
        await until(lambda: len(seen.asked) > 1)
        assert seen.asked == ["lights lights", "lights"] and copies(seen.audio, RATE) == 3

    converse(script, streaming, wake="hey jarvis")


def test_a_turn_ends_although_the_client_stops_sending_and_its_reply_is_tapped():
    async def script(say, seen, listener):
        listener.wake()
        await say(0.5, REQUEST)
        await until(lambda: seen.asked)
        assert seen.asked == ["lights"]
        await until(lambda: any(piece.any() for piece, _ in seen.playout.take()))

    converse(script, True, wake="hey jarvis", echo=True)
