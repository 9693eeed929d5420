import numpy as np
import pytest
from scipy import signal

from streamfront import PRESETS, Pipeline, Segmenter, extract, segment
from streamfront.audio.decoding.files import read_mono
from streamfront.stages import EchoGate
from tests.stages.echo.scenes import RATE, echo_of
from tests.stages.voice.scenes import scene
from tests.wake.recordings import REPLY, REQUEST

PAIR = {"sample_rate": RATE, "channels": 2, "reference_channel": 1}
PLAYED = np.pad(REPLY[: 6 * RATE], (RATE, 0))


def starts(microphone, played):
    pipe = Pipeline("vad", **PAIR)
    return [event.time for event in pipe.push(np.c_[microphone, played]).events if event.type == "speech_start"]


def test_with_a_silent_loudspeaker_it_changes_nothing():
    audio = scene(0.5, REQUEST, 0.5)[0]
    speech = extract(np.c_[audio, 0 * audio], "vad", **PAIR)["speech"]
    assert speech.max() > 0.9 and np.array_equal(speech[:-5], extract(audio, "vad", sample_rate=RATE)["speech"][:-5])


@pytest.mark.parametrize("delay_ms", [20, 300, 1300, 2900])
@pytest.mark.parametrize("hiss", [0, 1e-3])
def test_a_first_reply_gives_no_start_even_from_digital_silence(delay_ms, hiss):
    echo = echo_of(PLAYED, delay_ms, gain=2) * (np.arange(len(PLAYED)) > RATE + 16 * delay_ms)
    assert not starts(echo + hiss * np.random.default_rng(0).standard_normal(len(echo)), PLAYED)


@pytest.mark.parametrize("under_db", [5, 10])
@pytest.mark.parametrize("room", range(3))
def test_an_echo_under_noise_is_found_and_gives_no_start(data, far, room, under_db):
    played = np.pad(far[room * 5 * RATE :][: 6 * RATE], (2 * RATE, 0))
    response = read_mono(sorted((data / "rooms").glob("air_binaural_meeting*"))[room], RATE)
    echo = signal.fftconvolve(np.pad(played, (RATE // 5, 0)), response[np.abs(response).argmax() :])[: len(played)]
    noise = np.resize(read_mono(data / "noise/test/exercise-bike.ogg", RATE)[room * RATE :], len(played))
    microphone = 0.03 * (noise / noise.std() + echo / echo[2 * RATE :].std() * 10 ** (-under_db / 20))
    frames = Pipeline("vad", outputs=["speech", "echo_delay_ms"], **PAIR).push(np.c_[microphone, played])
    assert not frames.events and frames["echo_delay_ms"][-300:] == pytest.approx(200, abs=30)


@pytest.mark.parametrize("from_s", [0.5, 2, 11])
def test_a_person_on_headphones_is_heard_within_a_second(from_s):
    played = np.r_[PLAYED, REPLY]  # an echo is ruled out only once it would be over 3 s late
    [start] = starts(np.resize(scene(from_s, REQUEST, 12)[0], len(played)), played)
    assert 0 < start - from_s < (0.8 if from_s == 2 else 0.15)  # only in the first playback are they held back


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_a_segmenter_keeps_the_first_words_that_the_gate_held_back(rate):
    person = np.resize(scene(2, REQUEST, 6)[0], len(PLAYED)).repeat(rate // RATE)
    [alone] = segment(person, "vad", sample_rate=rate)
    [held] = segment(np.c_[person, PLAYED.repeat(rate // RATE)], "vad", **PAIR | {"sample_rate": rate})
    assert (held.start, held.audio_start, held.end) == pytest.approx(
        (alone.start, alone.audio_start, alone.end), abs=0.03
    )


def test_the_odds_fall_with_the_erle():
    config = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, EchoGate(target="gated")])
    frames = extract(
        np.c_[echo_of(PLAYED, gain=2), PLAYED], config, outputs=["speech", "gated", "echo_removed_db"], **PAIR
    )
    speech, gated, removed_db = (frames[name][250:] for name in frames)
    odds = gated / (1 - gated) * (1 - speech) / speech
    assert (high := removed_db > 30).any() and odds[high] == pytest.approx(np.exp(-3.5), rel=0.01)


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_a_segmenter_has_the_gate(rate):
    microphone = echo_of(PLAYED, gain=2) + np.resize(scene(3.5, REQUEST, 3)[0], len(PLAYED))
    pairs, options = np.c_[microphone, PLAYED].repeat(rate // RATE, axis=0), PAIR | {"sample_rate": rate}
    segmenter = Segmenter("vad", **options)
    [start] = [item.time for item in segmenter.push(pairs) if getattr(item, "type", "") == "speech_start"]
    assert start == pytest.approx(Pipeline("vad", **options).push(pairs).events[0].time, abs=0.03 * (rate != RATE))
