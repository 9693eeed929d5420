"""A reference through `extract`, `clean` and `Segmenter`, in every form that audio takes."""

import io
import pickle
import tracemalloc

import numpy as np
import pytest
import soundfile

from streamfront import (
    PRESETS,
    AudioError,
    Cleaner,
    Config,
    ConfigError,
    Pipeline,
    Segmenter,
    Utterance,
    clean,
    extract,
    stages,
)
from streamfront.audio.decoding.files import AudioFile
from streamfront.extraction import cleaned_blocks
from tests.stages.echo.calls import CUT_IN_S, PAIR, echo_left_db, interrupted
from tests.support.forms import RATE, write_wav
from tests.support.signals import assert_identical, pushed
from tests.test_segmenter import plain, run


def wav_of(samples, rate=RATE):
    soundfile.write(file := io.BytesIO(), samples, rate, format="WAV")
    return file.getvalue()


@pytest.fixture(scope="module")
def pair():
    return interrupted()


@pytest.fixture(scope="module")
def cleaned(pair):
    cleaner = Cleaner(**PAIR)
    samples = np.concatenate([cleaner.push(pair), cleaner.flush()])
    assert echo_left_db(samples, pair[:, 0]) < -25 < echo_left_db(clean(pair[:, 0], sample_rate=RATE), pair[:, 0])
    return samples


def test_every_form_of_a_recording_gives_the_streams_bits(pair, cleaned, tmp_path):
    frames = pushed(Pipeline("vad", **PAIR), pair, [1000])
    microphone, played = pair.T
    forms = [
        (pair, {"sample_rate": RATE, "reference_channel": 1}),
        (pair.tobytes(), {"sample_rate": RATE, **PAIR}),
        (write_wav(tmp_path / "swapped.flac", pair[:, ::-1]), {"reference_channel": 0}),
        (wav_of(np.column_stack([microphone, played, microphone])), {"reference_channel": 1}),
        (wav_of(np.column_stack([played, played[::-1], microphone])), {"reference_channel": 0, "channel": 2}),
    ]
    for audio, options in forms:
        assert_identical(extract(audio, "vad", **options), frames)
        np.testing.assert_array_equal(clean(audio, **options), cleaned)


def test_microphone_and_reference_may_each_be_an_array_bytes_or_a_file(pair, cleaned, tmp_path):
    microphone, played = pair.T
    (tmp_path / "microphone.raw").write_bytes(microphone.tobytes())
    (tmp_path / "played.raw").write_bytes(played.tobytes())
    for audio, reference in [
        (microphone, played / 32768),
        (microphone.tobytes(), played.tobytes()),
        (microphone, write_wav(tmp_path / "played.wav", played)),
        (wav_of(microphone), np.column_stack([played, played])),
        (io.BytesIO(wav_of(microphone)), wav_of(np.tile(played, 2))),
        (tmp_path / "microphone.raw", str(tmp_path / "played.raw")),
    ]:
        np.testing.assert_array_equal(clean(audio, sample_rate=RATE, reference=reference), cleaned)
    np.testing.assert_array_equal(clean(pair[:, ::-1], sample_rate=RATE, channel=1, reference=played), cleaned)


@pytest.mark.parametrize("length", [0, 70_001])
def test_a_reference_is_silent_past_its_end(pair, length):
    ended = pair.copy()
    ended[length:, 1] = 0
    result = clean(wav_of(pair[:, 0]), reference=wav_of(pair[:length, 1]))
    np.testing.assert_array_equal(result, clean(ended, sample_rate=RATE, reference_channel=1))


@pytest.mark.parametrize(("rate", "played_rate"), [(8000, 44_100), (48_000, 22_050)])
def test_a_reference_file_is_brought_to_the_microphones_rate(rate, played_rate):
    microphone, played = interrupted(rate)[:-7, 0], interrupted(played_rate)[:, [1, 1]]
    result = clean(wav_of(microphone, rate), reference=wav_of(played, played_rate))
    assert len(result) == len(microphone)
    assert echo_left_db(result, microphone, rate) < -25


def test_long_files_take_no_more_memory_than_short_ones(tmp_path):
    def peak(repeats):
        microphone = write_wav(tmp_path / "microphone.wav", np.tile(interrupted(8000)[:, 0], repeats), 8000)
        played = write_wav(tmp_path / "played.wav", np.tile(interrupted()[:, 1], repeats))
        tracemalloc.start()
        with AudioFile(microphone) as file:
            assert sum(map(len, cleaned_blocks(file, reference=played))) == repeats * 48_000
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)  # so that nothing is designed while it counts
    assert peak(16) < peak(6) + (1 << 19)


def test_damage_in_a_reference_is_told_though_it_outlasts_the_microphone(pair, caplog):
    soundfile.write(mp3 := io.BytesIO(), np.tile(pair[:, 1], 3), RATE, format="MP3")
    clean(pair[:, 0], sample_rate=RATE, reference=mp3.getvalue()[:6000] + bytes(3000) + mp3.getvalue()[9000:])
    assert [text.startswith("warning: the reference: truncated or damaged") for text in caplog.messages] == [True]


STEREO = np.zeros((800, 2), np.int16)


@pytest.mark.parametrize(
    ("audio", "options", "error", "cause"),
    [
        (STEREO, {"reference": STEREO, "reference_channel": 1}, ConfigError, "not both"),
        (wav_of(STEREO), {"reference": STEREO, "reference_channel": 0}, ConfigError, "not both"),
        (STEREO, {"reference": 1}, ConfigError, "to name a channel, give reference_channel"),
        (STEREO, {"reference": STEREO.T}, AudioError, "the reference: .* transpose it"),
        (STEREO, {"reference": np.array([0, np.nan])}, AudioError, "the reference: sample 1 .* NaN"),
        (STEREO, {"reference": "gone.wav"}, AudioError, "gone.wav: no such file"),
        (STEREO, {"reference": io.BytesIO(b"<html>"), "sample_rate": RATE}, AudioError, "the reference: not audio"),
        (STEREO[:, 0], {"reference_channel": 1}, ConfigError, "reference_channel 1 does not exist"),
        (wav_of(STEREO[:, 0]), {"reference_channel": 0}, ConfigError, "it is mono"),
        (wav_of(STEREO), {"reference_channel": 2}, ConfigError, "no channel 2, only 2"),
        (wav_of(STEREO), {"reference_channel": 1, "channel": 1}, ConfigError, "cannot be both"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_misuse_is_named(audio, options, error, cause):
    with pytest.raises(error, match=cause):
        clean(audio, **options | ({"sample_rate": RATE} if isinstance(audio, np.ndarray) else {}))


@pytest.mark.parametrize(("preset", "options"), [(None, {"max_attenuation_db": 0}), ("clean-asr", {})])
def test_an_utterance_is_the_persons_and_holds_no_echo(preset, options):
    pair, audio = interrupted(24_000), {"sample_rate": 24_000, **PAIR}
    segmenter = Segmenter("vad", outputs=["echo_delay_ms"], clean=preset, **audio)
    *_, last = (item for item in segmenter.push(pair) + segmenter.flush() if isinstance(item, Utterance))
    assert last.start == pytest.approx(CUT_IN_S + 0.1, abs=0.3) and "echo_delay_ms" in last.frames
    whole = clean(pair, preset or "clean", **options, **audio)
    np.testing.assert_array_equal(last.audio, whole[round(last.audio_start * 24_000) :][: len(last.audio)])


def test_an_utterances_audio_follows_the_configs_own_echo_settings(pair):
    mild = stages.EchoSuppressor(max_suppression_db=0)
    segmenter = Segmenter(PRESETS["vad"].but(stages=[mild, *PRESETS["vad"].stages]), **PAIR)
    *_, last = segmenter.push(pair) + segmenter.flush()
    whole = clean(
        pair, Config(stages=[mild, stages.Denoise(max_attenuation_db=0)], outputs=["audio"]), sample_rate=RATE, **PAIR
    )
    np.testing.assert_array_equal(last.audio, whole[round(last.audio_start * RATE) :][: len(last.audio)])


def test_neither_chunking_nor_a_pickle_changes_a_segmenter_with_a_reference(pair):
    expected = run(Segmenter("vad", **PAIR), pair, len(pair))
    assert len(expected) >= 3 and run(Segmenter("vad", **PAIR), pair, 161) == expected
    segmenter, data, cut = Segmenter("vad", **PAIR), pair.tobytes(), 4 * 5 * RATE + 3
    before = [plain(item) for item in segmenter.push(data[:cut])]
    assert before + run(pickle.loads(pickle.dumps(segmenter)), data[cut:], 1283) == expected
