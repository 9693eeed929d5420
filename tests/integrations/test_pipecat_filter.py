"""Noisy speech through Pipecat's input transport."""

import asyncio

import numpy as np
import pytest

from streamfront import ConfigError
from tests.integrations.cleaning import assert_cleaned, noisy
from tests.server.talk import pieces
from tests.support import needs


@pytest.fixture(scope="module")
def audio_filter():
    needs.module("pipecat")
    from streamfront.integrations.pipecat import StreamfrontAudioFilter

    return StreamfrontAudioFilter


def through(audio_filter, rate, *parts, channels=1):
    """What a transport passes on, of parts that are audio or whether to enable the filter."""
    from pipecat.frames.frames import FilterEnableFrame, InputAudioRawFrame
    from pipecat.pipeline.worker import PipelineParams
    from pipecat.processors.frame_processor import FrameDirection
    from pipecat.tests.utils import run_test
    from pipecat.transports.base_input import BaseInputTransport
    from pipecat.transports.base_transport import TransportParams

    class Caller(BaseInputTransport):
        async def start(self, frame):
            await super().start(frame)
            await self.set_transport_ready(frame)
            for part in parts:
                if isinstance(part, bool):
                    await self.process_frame(FilterEnableFrame(part), FrameDirection.DOWNSTREAM)
                    continue
                for piece in pieces(part, rate // 50):
                    await self.push_audio_frame(InputAudioRawFrame(piece.tobytes(), rate, channels))
                await self._audio_in_queue.join()

    caller = Caller(TransportParams(audio_in_enabled=True, audio_in_filter=audio_filter, audio_in_channels=channels))
    params = PipelineParams(audio_in_sample_rate=rate)
    down, _ = asyncio.run(run_test(caller, frames_to_send=[], pipeline_params=params, start_timeout=30))
    heard = [frame for frame in down if isinstance(frame, InputAudioRawFrame)]
    assert all(len(frame.audio) == 2 * channels * frame.num_frames for frame in heard)
    return np.frombuffer(b"".join(frame.audio for frame in heard), np.int16)


def test_a_transport_passes_on_cleaned_audio_call_after_call(audio_filter, speech):
    reused = audio_filter()
    for rate in (8000, 16_000, 48_000):
        heard = through(reused, rate, pcm := noisy(speech, rate))
        assert_cleaned(heard, pcm, rate)
        hiss, words = slice(rate // 4, rate // 2), slice(rate, None)
        assert heard[hiss].std() < pcm[hiss].std() / 2 and heard[words].std() > pcm[words].std() / 2


def test_options_and_stereo(audio_filter, speech):
    pcm = np.column_stack([noisy(speech, 16_000), noisy(speech[::-1], 16_000)])
    heard = through(audio_filter("clean-asr", max_attenuation_db=6, channels=2), 16_000, pcm, channels=2)
    for channel in heard.reshape(-1, 2).T:
        assert_cleaned(channel, pcm, 16_000, "clean-asr", max_attenuation_db=6, channels=2)
    with pytest.raises(ConfigError, match="did you mean 'clean'"):
        audio_filter("claen")


def test_it_can_be_turned_off_and_on(audio_filter, speech):
    first, off, again = np.split(noisy(speech, 16_000, 3), 3)
    heard = np.split(through(audio_filter(), 16_000, first[:8000], True, first[8000:], False, off, True, again), 3)
    assert_cleaned(heard[0], first, 16_000)
    np.testing.assert_array_equal(heard[1], off)
    assert_cleaned(heard[2], again, 16_000)
