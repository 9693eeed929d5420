"""Speech through a real Pipecat pipeline."""

import asyncio
import itertools

import numpy as np
import pytest
import soxr

from streamfront import PRESETS, stages
from streamfront.audio import read_mono
from streamfront.presets.outputs import complete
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
    assert delays.min() > 0.05 and delays.max() < 0.55  # it waits 0.1 s for a start, and 0.2 s for an end


def test_a_rate_given_to_the_analyzer_wins(analyzer, speech):
    vad = analyzer(sample_rate=8000)
    vad.set_sample_rate(48_000)
    pcm, size = pcm_of(scene(1, speech[RATE // 2 : 2 * RATE])[0], 8000), vad.num_frames_required()
    confidences = [vad.voice_confidence(pcm[at : at + size].tobytes()) for at in range(0, len(pcm), size)]
    assert size == 256
    assert np.median(confidences[:30]) < 0.3 and np.median(confidences[35:55]) > 0.9


@pytest.mark.parametrize(("endpoint_on", "heard"), [(None, [True] * 3), ("foreground", [True, False, True])])
def test_on_the_foreground_a_farther_talker_gives_no_confidence(analyzer, data, endpoint_on, heard):
    vad, (audio, spans) = analyzer(endpoint_on=endpoint_on), interrupted(data)
    vad.set_sample_rate(RATE)
    pcm, size = pcm_of(audio, RATE), vad.num_frames_required()
    confidences = [vad.voice_confidence(pcm[at : at + size].tobytes()) for at in range(0, len(pcm), size)]
    assert [np.median(confidences[round(start / 0.032) : round(end / 0.032)]) > 0.5 for start, end in spans] == heard


def turns_of(vad, audio):
    """How many turns Pipecat's own state machine starts."""
    vad.set_sample_rate(RATE)
    pcm, size = pcm_of(audio, RATE), vad.num_frames_required()

    async def states():
        return [(await vad.analyze_audio(pcm[at : at + size].tobytes())).name for at in range(0, len(pcm), size)]

    settled = [state for state in asyncio.run(states()) if state in ("QUIET", "SPEAKING")]
    return list(itertools.pairwise(settled)).count(("QUIET", "SPEAKING"))


def test_quiet_and_short_words_start_turns_by_default(analyzer, data):
    from pipecat.audio.vad.vad_analyzer import VADParams

    words = [trimmed(read_mono(path, RATE), 25) for path in sorted((data / "commands/up").iterdir())[:8]]
    audio, _ = scene(*(part for word in words for part in (1, 0.02 * word / np.abs(word).max())), 1)
    assert turns_of(analyzer(), audio) == 8 > turns_of(analyzer(params=VADParams()), audio)


@pytest.mark.parametrize("endpoint_on", [None, "foreground"])
def test_the_configs_endpointer_is_used_unless_params_are_given(analyzer, data, endpoint_on):
    from pipecat.audio.vad.vad_analyzer import VADParams

    def turns(params=None, **settings):
        config = complete(PRESETS["vad"], ["foreground"])
        config = config.but(stages=[*config.stages[:-1], config.stages[-1].but(**{"end_ms": 800, **settings})])
        return turns_of(analyzer(config, endpoint_on=endpoint_on, params=params), 3 * interrupted(data)[0])

    assert [turns(), turns(end_ms=6000), turns(start_ms=5000), turns(start_above=0.9999999)] == [2, 1, 0, 0]
    assert turns(VADParams(stop_secs=0.8), start_ms=5000) == 2


def test_speech_that_has_started_goes_on_down_to_the_endpointers_lower_threshold(analyzer, speech):
    def confident_windows(end_below):
        endpointer = stages.Endpointer(start_above=0.9, end_below=end_below)
        vad = analyzer(PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, endpointer]))
        vad.set_sample_rate(RATE)
        return sum(
            vad.voice_confidence(window.tobytes()) >= 0.9 for window in pcm_of(speech[:128_000], RATE).reshape(-1, 512)
        )

    assert confident_windows(0.05) > confident_windows(0.9) + 5
