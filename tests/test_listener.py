"""The whole listener, on speech: with its own echo, other voices, and features."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import Listener, clean, extract
from streamfront.audio import read_mono
from streamfront.lab.evaluation.listener.household import TRIALS, Household
from streamfront.lab.evaluation.listener.running import Cue, bare_wakes
from streamfront.lab.evaluation.listener.test_sets import Sources
from streamfront.stages import SpeechNetwork, VoiceBands, VoiceSpectrum
from streamfront_clients.cli import app
from tests.stages.echo.scenes import echo_of
from tests.stages.voice.scenes import RATE, digit, scene, trimmed
from tests.support import needs
from tests.support.signals import white
from tests.turns.scenes import EXACT, REPLY_OVER, requests, run, span, types
from tests.turns.scenes import REPLY as REPLYING
from tests.wake.recordings import ALEXA, HEY_JARVIS, REPLY, REQUEST

PAIR = {"channels": 2, "reference_channel": 1}


def over(played, microphone, gain=1.0):
    played = np.pad(played, (0, max(len(microphone) - len(played), 0)))[: len(microphone)]
    return np.c_[microphone + gain * echo_of(played), played]


def test_a_request_has_the_audio_of_clean_asr_and_the_frames_of_its_config():
    audio, [(start, end)] = scene(1, REQUEST, 1, floor=0.005)
    [request] = requests(run(Listener("fbank"), audio))
    assert (request.start, request.end) == pytest.approx((start, end), abs=0.15)
    first = round(request.audio_start * RATE)
    np.testing.assert_array_equal(
        request.audio, clean(audio, "clean-asr", sample_rate=RATE)[first:][: len(request.audio)]
    )
    features = extract(audio, "fbank", sample_rate=RATE)["features"]
    np.testing.assert_array_equal(request.frames["features"], features[request.frames.start :][: len(request.frames)])
    assert list(requests(run(Listener(), audio))[0].frames) == ["speech"]
    assert list(requests(run(Listener(outputs=["features", "snr_db"]), audio))[0].frames) == [
        "speech",
        "features",
        "snr_db",
    ]


def test_it_runs_one_canceller_one_cleaner_and_one_detector():
    steps = [step.key.rpartition(".")[2] for step in Listener(wake=Cue(1), **PAIR)._pipe._engine.plan.steps]
    assert [steps.count(kind) for kind in ("echo_filter", "denoise", "speech_network")] == [1, 1, 2]


@pytest.mark.parametrize("delay_s", [0, 0.25])
def test_its_first_reply_does_not_interrupt_itself_and_a_person_does(delay_s):
    played, silence = np.tile(trimmed(REPLY), 2), scene(8.0)[0]
    pairs = over(played, silence)
    pairs[:, 0] = np.r_[silence[: round(delay_s * RATE)], pairs[:, 0]][: len(pairs)]
    assert "interruption" not in types(events := run(Listener(**PAIR), pairs, [(0, REPLYING)])) and not requests(events)
    pairs[4 * RATE :, 0][: len(REQUEST)] += REQUEST
    [interruption] = [e for e in run(Listener(**PAIR), pairs, [(0, REPLYING)]) if e.type == "interruption"]
    assert 4.6 < interruption.time < 5.3


def test_playback_that_the_program_gives_is_taken_out_and_moves_with_a_snapshot():
    played = np.tile(trimmed(REPLY), 2)
    microphone = over(played, scene(6, REQUEST, 1)[0])[:, 0]
    calls = [
        (0, lambda listener: listener.played(played)),
        (0, REPLYING),
        (3, lambda it: Listener.restore(it.snapshot())),
    ]
    [request] = requests(run(Listener(echo=True), microphone, calls))
    assert request.start == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize("length_s", [1, 2])
def test_a_sentence_over_a_first_reply_on_headphones_interrupts_and_is_whole(length_s):
    microphone, [(start, end)] = scene(1.5, REQUEST[: length_s * RATE], 1.5)
    events = run(Listener(**PAIR), over(trimmed(REPLY), microphone, 0), [(0, REPLYING)])
    [request] = requests(events)
    assert "interruption" in types(events) and (request.start, request.end) == pytest.approx((start, end), abs=0.15)


def test_a_first_reply_on_headphones_does_not_split_a_request_that_hesitates():
    microphone, [(start, hesitates), (_, end)] = scene(0.5, REQUEST, 1.6, REQUEST, 1.5)
    played = np.pad(trimmed(REPLY), (round((hesitates + 1) * RATE), 0))
    request = requests(run(Listener(**PAIR), over(played, microphone, 0), [(hesitates + 1, REPLYING)]))[-1]
    assert request.revises and (request.start, request.end) == pytest.approx((start, end), abs=0.15)


def test_a_short_answer_after_a_first_question_on_headphones_is_not_lost():
    microphone, [said] = scene(2, REQUEST[: RATE * 4 // 10], 1.5)
    played = trimmed(REPLY)[: RATE * 3 // 2]
    [request] = requests(run(Listener(**PAIR), over(played, microphone, 0), [(0, REPLYING), (1.5, REPLY_OVER)]))
    assert (request.start, request.end) == pytest.approx(said, abs=0.15)
    assert not run(Listener(**PAIR), over(played, scene(4)[0]))


def test_a_pause_a_little_shorter_than_pause_ms_ends_no_turn():
    assert types(run(Listener(), scene(0.5, REQUEST, 0.65, REQUEST, 1)[0])) == "start pause resume pause end"


def test_a_person_who_was_talking_before_the_wake_word_is_not_taken_for_the_background():
    audio, spans = scene(0.5, REQUEST, 1, HEY_JARVIS, 0.5, REQUEST, 0.5, REQUEST, 1)
    assert types(run(Listener(wake=Cue(spans[1][1])), audio)) == "wake start pause resume pause end"
    assert types(run(Listener(wake=Cue(99)), audio, [(spans[1][1] + 0.3, Listener.wake)])).count("end") == 1


def test_a_second_person_takes_the_next_turn_unless_one_voice_is_followed(data):
    second = trimmed(read_mono(min((data / "read-speech/test").glob("2033-*.flac")), RATE))[: 2 * RATE]
    second = second * (REQUEST.std() / second.std())
    audio, spans = scene(1, HEY_JARVIS, 0.3, REQUEST, 1.2, second, 1.5)
    first, answer = requests(run(Listener(wake=Cue(spans[0][1])), audio))
    alone = requests(run(Listener(), np.pad(audio[round(spans[2][0] * RATE) :], (round(spans[2][0] * RATE), 0))))[-1]
    assert not answer.revises and (first.start, first.end) == pytest.approx(spans[1], abs=0.2)
    assert answer.audio_start < alone.start and answer.end == pytest.approx(alone.end, abs=0.1)
    assert types(run(Listener(wake=Cue(spans[0][1]), follow_talker=True), audio)).endswith("end ignored:other_talker")


def test_a_sound_that_the_detector_takes_for_speech_but_that_holds_no_phones_is_no_request():
    hiss = np.pad(white(0.5, 0.05), RATE)
    config = EXACT.but(stages=[VoiceSpectrum(), VoiceBands(), SpeechNetwork(), *EXACT.stages])  # so phones have a say
    assert types(run(Listener(config), hiss)) == "start dropped:no_speech"
    assert types(run(Listener(config), np.pad(REQUEST, RATE))).endswith("pause end")


@pytest.fixture(scope="module")
def sources(data):
    return Sources.read(data, None)


MET = {f"{scene}: {right}": trial for scene, right, trial in TRIALS if trial is not Household.cough}
"""A cough often passes for speech; docs/listener.md has the figure."""


@pytest.mark.parametrize("trial", MET.values(), ids=MET)
def test_it_mostly_does_right_in_a_household(sources, trial):
    assert sum(trial(Household(sources, np.random.default_rng([1, n]))) for n in range(6)) >= 4


def test_a_short_word_over_a_reply_is_handed_over(data):
    microphone, [(start, end)] = scene(3, digit(data, "9_jackson_7"), 1.5)
    events = run(Listener(**PAIR), over(np.tile(trimmed(REPLY), 2), microphone, 0.5), [(0, REPLYING)])
    assert types(events) == "start dropped:short_word"
    assert span(events[-1].utterance)[0] < start and span(events[-1].utterance)[1] > end - 0.1


@pytest.mark.parametrize("before_s", [0, 3])
def test_its_own_voice_does_not_wake_it_and_a_person_does_over_it(before_s):
    needs.module("pymicro_wakeword")
    played, _ = scene(1.5, trimmed(REPLY)[: before_s * RATE], 0.3, 2 * ALEXA, 1, np.tile(trimmed(REPLY), 2), floor=0)
    microphone, [(_, woken)] = scene(7.5, ALEXA, 1)
    pairs = over(played.astype(np.float32), microphone)
    assert bare_wakes(["alexa"], pairs[:, 0].astype(np.float32))[0] < 7
    wakes = [event.time for event in run(Listener(wake="alexa", **PAIR), pairs) if event.type == "wake"]
    assert wakes == [pytest.approx(woken, abs=0.25)]


def test_after_the_wake_word_it_hears_that_person_and_not_the_television(data):
    person, television = (
        trimmed(read_mono(next((data / "read-speech/test").glob(f"{speaker}-*.flac")), RATE))
        for speaker in (1688, 1998)
    )
    person, television = person * (0.05 / person.std()), television * (0.03 / television.std())
    first, word, second, third, asked = (
        television[: 3 * RATE],
        person[:12_000],
        television[3 * RATE : 6 * RATE],
        *np.split(person[12_000:76_000], 2),
    )
    audio, spans = scene(0.5, first, 0.6, word, 0.3, third, 1.2, second, 1.5, asked, 1)
    following, hearing_all = (
        [
            (r.start, r.end)
            for r in requests(run(Listener(wake=Cue(spans[1][1]), revise_s=0, follow_talker=follows), audio))
        ]
        for follows in (None, False)
    )
    np.testing.assert_allclose(following, [spans[2], spans[4]], atol=0.45)
    assert len(hearing_all) == 3


def test_the_evaluation_prints_its_tables(data, tmp_path):
    needs.module("pywebrtc_audio")
    (tmp_path / "alexa").mkdir()
    (tmp_path / "alexa/1.flac").symlink_to(Path(__file__).parent / "wake/alexa.flac")
    parts = [f"--only={part}" for part in ("wake", "same-breath", "requests", "interruptions", "television")]
    arguments = ["evaluate", "listener", str(data), "--wake-words", str(tmp_path), "--scenes", "1", *parts]
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.splitlines()
    ]
    assert ["Quiet", "100", "100", "0", "0"] in rows and ["A sentence", "1", "100", "100", "100", "0"] in rows
    assert [row[1] for row in rows if row[:1] == ["Noise at 10 dB"]] == ["100"]
