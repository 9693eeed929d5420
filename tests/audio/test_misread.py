"""A file's bytes, and int32 samples at int16 scale, are refused."""

import io

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, Cleaner, Listener, Pipeline, extract
from streamfront.audio.misread import file_format
from tests.support import needs
from tests.support.signals import pushed, syllables, tone, white

SPOKEN = syllables(1)
VALUES = (SPOKEN * 32768).astype(np.int32)


def saved(name, rate=16_000):
    file = io.BytesIO()
    soundfile.write(file, SPOKEN, rate, format=name)
    return file.getvalue()


@pytest.mark.parametrize("name", ["WAV", "RF64", "W64", "FLAC", "OGG", "MP3", "AIFF", "AU", "CAF", "NIST"])
def test_a_files_bytes_are_refused_however_they_are_cut(name):
    data, pipe = saved(name), Pipeline("mfcc")
    before = pipe.snapshot()
    for chunk in (data, memoryview(data), np.frombuffer(data, np.int16, len(data) // 2)):
        with pytest.raises(AudioError, match="these bytes start a file"):
            pipe.push(chunk)
    assert pipe.snapshot() == before
    with pytest.raises(AudioError, match="these bytes start a file"):
        pushed(pipe, data, [3])


@pytest.mark.parametrize("rate", [8000, 22_050, 24_000, 44_100, 48_000])
def test_frames_with_no_container_are_known_at_any_rate(rate):
    av, file = needs.module("av"), io.BytesIO()
    with av.open(file, "w", "adts") as container:
        stream = container.add_stream("aac", rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(SPOKEN[None], "fltp", "mono")
        frame.sample_rate = rate
        container.mux(stream.encode(frame) + stream.encode(None))
    assert (file_format(file.getvalue()), file_format(saved("MP3", rate))) == ("AAC", "MP3")


def test_no_pcm_is_taken_for_a_file():
    sounds = [SPOKEN, white(1, 0.5).clip(-1, 1), white(1, 1e-4), *(tone(hz, 1, 0.9) for hz in (100, 440, 1000))]
    pcm = b"".join((32767 * sound).astype("<i2").tobytes() for sound in sounds) + b"\xff\xfb\x90\x00" * 2000
    assert not any(file_format(pcm[at : at + 4096]) for at in range(len(pcm)) if pcm[at] == 255 or at % 64 == 0)


def test_a_listener_and_any_reply_refuse_a_file():
    with pytest.raises(AudioError, match=r"a file \(WAV\)"):
        Listener().push(saved("WAV"))
    cleaner = Cleaner(echo=True)
    cleaner.played(bytes(20_000))
    cleaner.push(bytes(30_000))
    with pytest.raises(AudioError, match=r"a file \(MP3\)"):
        cleaner.played(saved("MP3"))


@pytest.mark.parametrize("size", [160, 16_000])
def test_int32_at_int16_scale_is_refused(size):
    for audio, options in (
        (VALUES, {}),
        (VALUES.tobytes(), {"encoding": "s32le"}),
        (np.c_[VALUES, VALUES], {"channels": 2}),
    ):
        with pytest.raises(AudioError, match="int16 scale"):
            pushed(Pipeline("mfcc", **options), audio, [size])


def test_a_file_of_int32_at_int16_scale_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", VALUES, 16_000, "PCM_32")
    with pytest.raises(AudioError, match="int16 scale"):
        extract(tmp_path / "a.wav", "mfcc")


def test_a_converters_noise_and_a_faint_passage_are_not():
    assert len(Pipeline("mfcc").push(VALUES // 256 << 8))
    pipe = Pipeline("mfcc")
    pipe.push(VALUES << 16)
    assert len(Pipeline.restore(pipe.snapshot()).push(VALUES)) == len(pipe.push(VALUES)) > 0
