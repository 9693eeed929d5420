"""Sounds that pass for speech, and speech that passes for something else, beside Silero."""

import numpy as np
import pytest
from scipy.signal import sawtooth

from streamfront import extract
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus import effects
from streamfront.lab.corpus.activity import HOP, activity
from streamfront.lab.corpus.mixing import at_snr
from streamfront.lab.corpus.synthesis import resonated
from streamfront.lab.evaluation import detectors
from streamfront.lab.evaluation.vad import peers
from streamfront.lab.evaluation.vad.report import utterances
from tests.stages.voice.scenes import RATE, scene
from tests.support import needs

rates = pytest.mark.parametrize("rate", [16_000, 8000])


def sneezes(data):
    clips = [read_mono(path, RATE) for path in sorted(data.glob("noise/train/events/person_sneeze/*.ogg"))[:16]]
    return scene(*(effects.peaking_at(clip, 0.5) for clip in clips))[0]


def buzzes(_):
    """A phone on a table."""
    buzz = 0.1 * sawtooth(2 * np.pi * 170 * np.arange(RATE // 2) / RATE)
    return scene(1, *[buzz, 0.7] * 6)[0]


def squeaks(_):
    """A rubber toy, once a second: its pitch rises and falls."""
    arch = np.hanning(6000)
    reed = sawtooth(2 * np.pi * np.cumsum(250 + 200 * arch) / RATE).astype(np.float32)
    return scene(1, *[0.1 * arch**0.5 * resonated(reed, 1200, 500), 0.625] * 12)[0]


def cow(data):
    return at_snr(read_mono(data / "sounds/test/voice-like/cow.ogg", RATE), 1e-3, 0)


def false_speech(audio, rate):
    """The utterances of this edition, of the first, and of Silero."""
    needs.module("onnxruntime")
    silero = peers.installed(rate)["Silero"] or needs.missing("needs Silero")
    each = detectors.streamed("vad", rate), detectors.streamed("vad-1", rate), silero
    return [utterances(detect(audio.astype(np.float32)), len(audio) // HOP) for detect in each]


@rates
@pytest.mark.parametrize("sound", [buzzes, squeaks])
def test_it_starts_under_half_as_often_as_the_first_edition_and_within_one_of_silero(data, sound, rate, request):
    if (sound, rate) == (buzzes, 8000):
        request.applymarker(pytest.mark.xfail(strict=True, reason="the first edition is sure, and the third unsure"))
    ours, first, silero = map(len, false_speech(sound(data), rate))
    assert ours < first / 2 and ours <= silero + 1


@rates
def test_sneezes_start_it_less_often_than_the_first_edition(data, rate):
    """The second edition halved that count, but only since its score dipped within the 60 ms that make a start."""
    ours, first, _ = map(len, false_speech(sneezes(data), rate))
    assert ours < first


@rates
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the training data has few animals")
def test_a_cow_passes_for_speech_no_longer_than_with_silero(data, rate):
    ours, _, silero = (np.diff(spans).sum() for spans in false_speech(cow(data), rate))
    assert ours <= silero


@rates
def test_music_with_bands_that_a_codec_emptied_is_not_speech(data, rate):
    pcm = np.round(32767 * read_mono(data / "noise/test/vibe-ace.ogg", rate)[: 60 * rate].clip(-1, 1)).astype(np.int16)
    assert np.mean(extract(pcm, "vad", sample_rate=rate, analysis_rate=rate)["speech"] > 0.5) < 0.05


@rates
def test_a_voice_fourteen_semitones_up_is_found(speech, rate):
    """The first edition hears almost none of it, so the third has to be sure."""
    high = effects.at_speed(speech[: 10 * RATE], speed := 2 ** (14 / 12))
    high = effects.retimed(high, np.arange(0, len(high), HOP / speed).astype(np.int64))
    spoken = activity(high)
    assert detectors.streamed("vad", rate)(high).said(len(spoken))[spoken].mean() > (0.85 if rate > 8000 else 0.78)
