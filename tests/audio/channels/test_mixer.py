"""A mix uses the sound channels, and an ordinary one is their mean."""

import numpy as np
import pytest
import soundfile

from streamfront import Cleaner, Listener, Pipeline, extract
from streamfront.audio import read_mono
from streamfront.audio.input import Input
from streamfront.core import snapshot
from tests.stages.voice.scenes import trimmed
from tests.support import needs
from tests.support.signals import assert_identical, pushed, tone, white
from tests.wake.recordings import HEY_JARVIS, REPLY, REQUEST

RATE = 16_000
S = np.r_[np.zeros(RATE // 2), 0.3 * trimmed(REPLY, 30) / np.abs(REPLY).max()][: 4 * RATE].astype(np.float32)
TIME = np.arange(len(S)) / RATE
STATIC, FAINT = white(len(S) / RATE, 10 ** (-15 / 20)), white(len(S) / RATE, 1e-3, seed=1)


def mixed(*channels):
    return Input(channels=len(channels)).push(np.column_stack(channels).astype(np.float32))


@pytest.mark.parametrize(
    ("channels", "named"),
    [
        ((S, -S), "1 is in opposite polarity"),
        ((S, -0.7 * S), "1 is in opposite polarity"),
        ((S, -S, S), "1 is in opposite polarity"),
        ((S, STATIC), "1 holds static"),
        ((STATIC, S), "0 holds static"),
        ((S, S + STATIC), "1 holds static"),
        ((S, S, STATIC, S), "2 holds static"),
        ((S, STATIC * (TIME > 0.7)), "1 holds static"),
        ((S, STATIC * (TIME % 1 < 0.7)), "1 holds static"),
        ((S, 4 * STATIC * (np.abs(FAINT) > 2.5e-3)), "1 holds static"),
        ((S, tone(50, len(S) / RATE, 0.3)), "1 holds static, hum"),
        ((S, 0 * S + 0.9), "1 holds static, hum or an offset"),
        ((S, (300 * S).clip(-1, 1)), "1 is clipped"),
    ],
)
def test_a_bad_channel_is_named_once_and_does_not_spoil_the_mix(channels, named, caplog):
    heard, spoken = mixed(*channels)[3 * RATE // 2 :], S[3 * RATE // 2 :]
    gain = heard @ spoken / (spoken @ spoken)
    assert gain > 0.8 and np.abs(heard - gain * spoken).max() < 1e-6
    assert [f"channel {named}" in text for text in caplog.messages if "compiling" not in text] == [True]


@pytest.mark.parametrize(
    "channels",
    [
        (S, S),
        (S, 0 * S),
        (S, FAINT),
        (S, 0.1 * S + FAINT),
        (S, S[::-1]),
        (S * (TIME < 2), S * (TIME > 2) + 3 * FAINT),
        (STATIC, STATIC[::-1]),
        (S + STATIC / 4, S + STATIC[::-1] / 4),
        (S + STATIC / 8, (S + STATIC / 8) / 100),  # an unused input, with crosstalk
        (S + STATIC / 8, FAINT / 30 + 0.01 * (np.arange(len(S)) % 7000 == 6999)),  # or with clicks
        *((S, np.roll(S, lag)) for lag in (3, 8, 24, 80)),
    ],
)
def test_an_ordinary_mix_is_the_mean_to_the_bit(channels, caplog):
    np.testing.assert_array_equal(mixed(*channels), np.float32(np.float32(channels).mean(axis=0, dtype=np.float64)))
    assert not caplog.messages


@pytest.mark.parametrize("level_dbfs", [-49, -60, -70])
def test_static_is_left_out_beside_faint_speech(level_dbfs, caplog):
    faint = np.float32(S * 10 ** (level_dbfs / 20) / S.std() + FAINT / 100)
    np.testing.assert_array_equal(mixed(faint, STATIC)[3 * RATE // 4 :], faint[3 * RATE // 4 :])
    assert "channel 1 holds static" in caplog.text


def test_two_microphones_in_a_real_room_are_an_ordinary_mix(data, caplog):
    for room in ("office_{}_0_1", "meeting_{}_1_3", "lecture_{}_0_6"):
        responses = (read_mono(data / f"rooms/air_binaural_{room.format(side)}.flac", RATE)[:4000] for side in (0, 1))
        mixed(*(np.convolve(S, response / np.linalg.norm(response))[: len(S)] for response in responses))
    assert not caplog.messages


def test_a_second_talker_on_a_noisy_channel_is_heard():
    second = 3 * S * (TIME > 2.5)
    heard = mixed(S * (TIME < 2.5), second + STATIC / 6)
    assert heard @ second / (second @ second) > 0.4


@pytest.mark.parametrize("other", [-S, STATIC])
def test_any_chunking_and_a_snapshot_give_the_same_bits_as_a_file(other, tmp_path, caplog):
    stereo = np.c_[S, other]
    soundfile.write(tmp_path / "two.wav", stereo, RATE, "FLOAT")
    expected = extract(tmp_path / "two.wav", "mfcc")
    assert "two.wav" in caplog.text and "channel 1" in caplog.text
    assert_identical(pushed(Pipeline("mfcc", channels=2), stereo, [1, 319, 4000, 7]), expected)
    for cut in (101, 9001, 30_011):
        pipe = Pipeline("mfcc", channels=2)
        first = pipe.push(stereo[:cut])
        rest = pushed(Pipeline.restore(pipe.snapshot()), stereo[cut:], [777])
        assert_identical(first.concatenate([first, rest]), expected)


def test_a_snapshot_from_before_channels_were_chosen_keeps_the_mean():
    pipe = Pipeline("mfcc", channels=2)
    header, _ = snapshot.read(pipe.snapshot())
    old = Pipeline.restore(snapshot.write(header, pipe._engine.state))
    frames = pushed(Pipeline.restore(old.snapshot()), np.c_[S, -S], [4000])
    assert_identical(frames, extract(0 * S, "mfcc", sample_rate=RATE))


def test_a_reference_is_not_judged_as_a_microphone(caplog):
    Cleaner(channels=3, reference_channel=0).push(np.c_[STATIC, S, -S][:RATE])
    assert ["channel 2 is in opposite polarity" in text for text in caplog.messages] == [True]


@pytest.mark.parametrize("fault", ["static", "polarity"])
def test_a_listener_wakes_beside_a_bad_channel(fault):
    needs.module("pymicro_wakeword")
    said = np.concatenate([np.zeros(RATE), HEY_JARVIS, np.zeros(RATE // 4), REQUEST, np.zeros(RATE)])
    other = white(len(said) / RATE, 10 ** (-15 / 20)) if fault == "static" else -said
    listener = Listener(wake="hey_jarvis", channels=2)
    events = [event.type for event in listener.push(np.c_[said, other]) + listener.flush()]
    assert events[0] == "wake" and events.count("turn_end") == 1
