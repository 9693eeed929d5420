"""Speech through a real Pipecat pipeline."""

import asyncio

import numpy as np
import pytest
import soxr

from tests.stages.voice.scenes import RATE, interrupted, scene, trimmed
from tests.support import needs


@pytest.fixture(scope="module")
def analyzer():
    needs.module("pipecat")
    from streamfront.integrations.pipecat import StreamfrontVADAnalyzer

    return StreamfrontVADAnalyzer


def pcm_of(audio, rate):
    return (soxr.resample(audio, RATE, rate) * 32767).astype(np.int16)


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_a_pipeline_hears_each_turn(analyzer, speech, rate):
    from pipecat.frames import frames
    from pipecat.pipeline.worker import PipelineParams
    from pipecat.processors.audio.vad_processor import VADProcessor
    from pipecat.tests.utils import run_test

    phrase = trimmed(speech[: round(1.5 * RATE)], 20) * 3
    audio, spans = scene(1, phrase, 1.5, phrase, 1)
    pcm, step = pcm_of(audio, rate), rate // 50
    sent = [frames.InputAudioRawFrame(pcm[at : at + step].tobytes(), rate, 1) for at in range(0, len(pcm), step)]
    processor, params = (
        VADProcessor(vad_analyzer=analyzer(), audio_idle_timeout=0),
        PipelineParams(audio_in_sample_rate=rate),
    )
    down, _ = asyncio.run(
        run_test(processor, frames_to_send=sent, expected_down_frames=None, pipeline_params=params, start_timeout=30)
    )
    heard, turns = 0, []
    for frame in down:
        heard += isinstance(frame, frames.InputAudioRawFrame) / 50
        if isinstance(frame, frames.VADUserStartedSpeakingFrame | frames.VADUserStoppedSpeakingFrame):
            turns.append(heard)
    assert len(turns) == 4
    delays = np.array(turns) - np.ravel(spans)
    assert delays.min() > 0.1 and delays.max() < 0.55  # Pipecat itself waits 0.2 s


def test_a_rate_given_to_the_analyzer_wins(analyzer, speech):
    vad = analyzer(sample_rate=8000)
    vad.set_sample_rate(48_000)
    pcm, size = pcm_of(scene(1, speech[RATE // 2 : 2 * RATE])[0], 8000), vad.num_frames_required()
    confidences = [vad.voice_confidence(pcm[at : at + size].tobytes()) for at in range(0, len(pcm), size)]
    assert size == 256
    assert np.median(confidences[:30]) < 0.3 and np.median(confidences[35:55]) > 0.9


@pytest.mark.parametrize(("endpoint_on", "heard"), [(None, [True] * 3), ("foreground", [True, False, True])])
def test_on_the_foreground_a_farther_talker_gives_no_confidence(analyzer, speech, endpoint_on, heard):
    vad, (audio, spans) = analyzer(endpoint_on=endpoint_on), interrupted(speech)
    vad.set_sample_rate(RATE)
    pcm, size = pcm_of(audio, RATE), vad.num_frames_required()
    confidences = [vad.voice_confidence(pcm[at : at + size].tobytes()) for at in range(0, len(pcm), size)]
    assert [max(confidences[round(start / 0.032) : round(end / 0.032)]) > 0.5 for start, end in spans] == heard
