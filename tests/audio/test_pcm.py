import io

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, Pipeline, extract
from streamfront.audio.pcm import Decoder, to_int16
from streamfront.core.audio_format import AudioFormat
from tests.support.signals import assert_identical, pushed, syllables

PCM = np.round(syllables(0.6) * 32768).astype(np.int16)
FLOATS = (PCM / 32768).astype(np.float32)


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW")])
def test_every_g711_code_decodes_as_in_libsndfile(encoding, subtype):
    codes = bytes(range(256))
    expected, _ = soundfile.read(io.BytesIO(codes), samplerate=8000, channels=1, format="RAW", subtype=subtype)
    np.testing.assert_array_equal(Decoder(AudioFormat(encoding=encoding)).decode(codes), expected)


@pytest.mark.parametrize(
    ("audio", "options"),
    [
        (PCM, {}),
        (PCM.astype(">i2"), {}),
        (PCM.astype(np.int32) << 16, {}),
        (FLOATS.astype(np.float64), {}),
        (FLOATS.astype(">f4"), {}),
        (np.repeat(FLOATS, 2)[::2], {}),
        (np.frombuffer(FLOATS.tobytes(), np.float32), {}),
        (np.frombuffer(b"?" + FLOATS.tobytes(), np.float32, offset=1), {}),
        (FLOATS.tolist(), {}),
        (FLOATS[:, None], {}),
        (bytearray(PCM.tobytes()), {}),
        (memoryview(FLOATS.tobytes()), {"encoding": "f32le"}),
        (np.c_[FLOATS * 2, FLOATS * 0], {"channels": 2}),
        (np.c_[PCM // 2, PCM, -PCM].tobytes(), {"channels": 3, "channel": 1}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_form_of_the_same_audio_gives_the_same_frames(audio, options):
    assert_identical(pushed(Pipeline(**options), audio, [4063, 1, 0]), extract(FLOATS, sample_rate=16_000))


@pytest.mark.parametrize(
    ("chunk", "options", "cause"),
    [
        (PCM.astype(np.float32), {}, "int16 scale"),
        (np.array([1e300]), {}, "int16 scale"),
        (np.zeros((2, 500)), {"channels": 2}, r"\(channels, n\), so transpose"),
        (np.zeros((2, 500)), {}, "transpose"),
        (np.zeros((500, 2)), {}, "pass channels=2"),
        (np.zeros(500), {"channels": 2}, r"must be \(n, 2\)"),
        (np.array([0, np.nan]), {}, "sample 1 of the chunk is NaN"),
        (np.array([[0, 0], [0, np.inf]]), {"channels": 2}, "infinite"),
        (np.float32([0, np.nan]).tobytes() + b"x", {"encoding": "f32le"}, "NaN"),
        (np.zeros(9, np.uint8), {}, "uint8"),
        ([1, 2, 3], {}, "int64"),
        ("talk.wav", {}, "not str"),
        (None, {}, "not NoneType"),
        (0.5, {}, "shape"),
    ],
)
def test_a_bad_chunk_names_its_cause_and_changes_nothing(chunk, options, cause):
    pipe = Pipeline(**options)
    before = pipe.snapshot()
    with pytest.raises(AudioError, match=cause):
        pipe.push(chunk)
    assert pipe.snapshot() == before


def test_an_array_cannot_finish_half_a_sample():
    pipe = Pipeline()
    pipe.push(b"\0")
    with pytest.raises(AudioError, match="1 into a sample"):
        pipe.push(PCM)


@pytest.mark.parametrize(
    "options",
    [
        {"sample_rate": 3999},
        {"sample_rate": 384_001},
        {"sample_rate": 44.1},
        {"analysis_rate": 96_000},
        {"channels": 33},
        {"channel": 1},
        {"encoding": "mp3"},
    ],
)
def test_a_format_past_its_limits_is_refused_by_name(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        Pipeline(**options)


def test_samples_are_rounded_to_16_bits_and_clipped():
    steps = np.r_[np.arange(-33_000, 33_000, 0.25), -16 * 32768, 16 * 32768]
    assert np.array_equal(to_int16(np.float32(steps / 32768)), np.rint(steps).clip(-32768, 32767))
