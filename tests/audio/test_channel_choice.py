"""Which channels are the microphones, and when they are an array, is the same for streams and whole recordings."""

import pickle

import numpy as np
import pytest
import soundfile

from streamfront import Cleaner, ConfigError, Listener, Pipeline, Segmenter, Utterance, clean, clean_file, extract
from streamfront.audio.input import Input
from streamfront.audio.resample import resample
from streamfront.core.audio_format import AudioFormat
from tests.support.microphones import FOUR, RESPEAKER, SIX
from tests.support.signals import assert_identical, pushed, syllables
from tests.turns.scenes import plain, requests, run

RATE = 16_000


@pytest.mark.parametrize("given", [(3, 1), [3, 1], "3,1", " 3, 1", range(3, 0, -2), np.array([3, 1])], ids=repr)
def test_several_channels_are_mixed_in_whatever_form_they_are_named(given):
    source = Input(channels=4, channel=given)
    assert source.format.channel == (3, 1)
    np.testing.assert_allclose(source.push(FOUR), FOUR[:, [3, 1]].mean(axis=1), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channel": (1, 1)}, "several different ones"),
        ({"channel": ()}, "should be a channel's number"),
        ({"channel": -1}, "counted from 0"),
        ({"channel": True}, "should be a channel's number"),
        ({"channel": "1,4"}, "channel 4 does not exist"),
        ({"channel": (1, 2), "reference_channel": 2}, "channel 2 cannot be both"),
        ({"channel": 1, "array": True}, "2 to 8 microphones, but there is only one"),
        ({"channels": 9, "array": True}, "there are 9; pick some with channel"),
    ],
)
def test_a_choice_that_cannot_be_is_refused(options, cause):
    with pytest.raises(ConfigError, match=cause):
        Listener(**{"channels": 4, **options})


@pytest.mark.parametrize(
    ("options", "arrayed"),
    [
        ({"channels": 2}, (0, 1)),
        (RESPEAKER, (1, 2, 3, 4)),
        ({"channels": 2, "array": False}, ()),
        ({"channels": 2, "reference_channel": 1}, ()),
        ({"channels": 9}, ()),
    ],
)
def test_a_listener_is_an_array_if_it_can_be_and_stays_as_it_was_when_restored(options, arrayed):
    assert Listener.restore(Listener(**options).snapshot()).format.arrayed == arrayed


def test_a_mix_is_stored_as_before_there_were_arrays():
    assert b'array"' not in Listener(channels=2, array=False).snapshot()
    assert Pipeline("mfcc", channels=2).format.model_dump().keys() == {
        *("channel", "sample_rate", "analysis_rate", "encoding", "channels")
    }
    assert not pickle.loads(pickle.dumps(AudioFormat(channels=2))).array


@pytest.mark.parametrize("echo", [False, True])
def test_an_array_listener_at_another_rate_goes_on_from_a_snapshot(echo):
    room = np.column_stack([resample(channel, RATE, 22_050) for channel in SIX.T])
    options = {**RESPEAKER, "sample_rate": 22_050, **({"reference_channel": None, "echo": True} if echo else {})}
    # The reply runs dry just before the snapshot, which then holds microphones that wait for it.
    calls = [(0.2, lambda listener: listener.played(0.01 * syllables(1), sample_rate=RATE))] * echo
    whole = run(Listener(**options), room, calls)
    moved = run(Listener(**options), room, [*calls, (1.23, lambda it: Listener.restore(it.snapshot()))], [777])
    assert len(requests(whole)) == 1 and plain(moved) == plain(whole)


def test_a_whole_recording_gives_what_a_stream_of_its_array_gives(tmp_path):
    six, options = SIX[:RATE], {**RESPEAKER, "array": True}
    soundfile.write(path := tmp_path / "six.wav", six, RATE, "FLOAT")
    assert_identical(extract(path, "mfcc", **options), pushed(Pipeline("mfcc", **options), six, [RATE]))

    cleaner = Cleaner(**options)
    streamed = np.r_[cleaner.push(six), cleaner.flush()]
    np.testing.assert_array_equal(clean(path, keep_format=True, **options), streamed, strict=True)
    clean_file(path, tmp_path / "clean.wav", keep_format=True, **options)
    np.testing.assert_array_equal(soundfile.read(tmp_path / "clean.wav", dtype="float32")[0], streamed, strict=True)
    beside = clean(six[:, 1:5], sample_rate=RATE, reference=six[:, 5], array=True)
    np.testing.assert_array_equal(beside, streamed)
    assert not np.allclose(clean(path, **RESPEAKER), streamed, atol=1e-4)


@pytest.mark.parametrize(
    ("rate", "options"),
    [(16_000, {}), (16_000, {"clean": "clean"}), (8000, {"reference_channel": None}), (8000, {"clean": "clean"})],
)
def test_a_segmenter_gives_the_arrays_beam_and_goes_on_from_a_snapshot(rate, options):
    room = np.column_stack([resample(channel, RATE, rate) for channel in SIX.T])
    audio = {**RESPEAKER, "array": True, "sample_rate": rate, **options}
    segmenter, cleans = Segmenter("vad", pause_ms=700, **audio), audio.pop("clean", None)
    found = segmenter.push(room[:rate])
    segmenter = Segmenter.restore(segmenter.snapshot())
    [utterance] = [one for one in found + segmenter.push(room[rate:]) + segmenter.flush() if isinstance(one, Utterance)]
    beam = clean(room, max_attenuation_db=None if cleans else 0, **audio)
    first = round(utterance.audio_start * rate)
    np.testing.assert_allclose(utterance.audio, beam[first : first + len(utterance.audio)], atol=1e-4)


def test_a_mono_file_is_refused_as_an_array_by_its_name(tmp_path):
    soundfile.write(path := tmp_path / "mono.wav", FOUR[:, 0], RATE)
    with pytest.raises(ConfigError, match=r"mono\.wav: an array has 2 to 8 microphones"):
        clean(path, array=True)
