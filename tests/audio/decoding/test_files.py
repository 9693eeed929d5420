import _thread
import io
import itertools
import struct
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile
from scipy.signal import correlate

from streamfront import AudioError, ConfigError, extract
from streamfront.audio.decoding.files import AudioFile, read_mono
from streamfront.core.audio_format import AudioFormat
from tests.support.forms import RATE, Trickle, convert, read, recording, sox, write_wav
from tests.support.signals import assert_identical

SAMPLES = recording()
EXPECTED = SAMPLES[:, None] / np.float32(32768)

LOSSLESS = {
    "a.flac": "",
    "a.aiff": "",
    "a.au": "",
    "a.caf": "",
    "a.w64": "",
    "24.wav": "-c:a pcm_s24le",
    "32.wav": "-c:a pcm_s32le",
    "float.wav": "-c:a pcm_f32le",
    "double.wav": "-c:a pcm_f64le",
    "rf64.wav": "-rf64 always",
    "flac-misnamed.raw": "-f flac",
    "piped.wav": "-f wav",
    "piped-rf64.wav": "-rf64 always -f wav",
    "piped.flac": "-f flac",
    "flac.oga": "-c:a flac",
    "alac.m4a": "-c:a alac",
    "a.wv": "",
    "piped.aiff": "-f aiff",
}
LOSSY = {
    "a.ogg": "-page_duration 200000",
    "a.opus": "-page_duration 200000",
    "a.mp3": "",
    "adpcm.wav": "-c:a adpcm_ima_wav",
    "mulaw.wav": "-c:a pcm_mulaw",
    "piped.mp3": "-f mp3",
    "piped-vbr.mp3": "-q:a 4 -f mp3",
    "a.m4a": "",
    "a.aac": "",
}
BY_SOX = ["a.sph", "big-endian.sph", "rifx.wav", "piped-sox.wav"]


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    source = write_wav(folder / "a.wav", SAMPLES)
    convert(source, folder, LOSSLESS | LOSSY)
    sox(source, folder / "a.sph")
    sox(source, "-B", folder / "big-endian.sph")
    sox(source, "-B", folder / "rifx.wav")
    raw_to_wav = f"-t s16 -r {RATE} -c 1 - -t wav -".split()
    (folder / "piped-sox.wav").write_bytes(sox(*raw_to_wav, feed=SAMPLES.tobytes()))
    return folder


def wav_bytes(data, *, size=None, riff=None, rate=RATE, channels=1, before=b"", after=b""):
    body = struct.pack("<4s4sIHHIIHH", b"WAVE", b"fmt ", 16, 1, channels, rate, 0, 2 * channels % 65536, 16)
    body += before + b"data" + struct.pack("<I", len(data) if size is None else size) + data + after
    return b"RIFF" + struct.pack("<I", len(body) if riff is None else riff) + body


@pytest.mark.parametrize("name", [*LOSSLESS, *BY_SOX])
def test_lossless_forms_give_the_same_samples_from_a_path_or_a_pipe(forms, name):
    for source in (forms / name, Trickle((forms / name).read_bytes())):
        samples, warning = read(source)
        np.testing.assert_array_equal(samples, EXPECTED)
        assert warning is None


@pytest.mark.parametrize("name", LOSSY)
def test_lossy_forms_give_all_of_the_sound(forms, name):
    samples, warning = read(forms / name)
    assert warning is None
    assert 0 <= len(samples) - len(SAMPLES) < 0.2 * RATE
    assert correlate(samples, EXPECTED).max() > 0.97 * np.linalg.norm(samples) * np.linalg.norm(EXPECTED)
    np.testing.assert_array_equal(read(Trickle((forms / name).read_bytes()))[0], samples)


def test_lossless_forms_give_the_same_features(forms):
    expected = extract(SAMPLES, "mfcc", sample_rate=RATE)
    for name in ("a.wav", "a.flac", "a.sph", "float.wav"):
        assert_identical(extract(forms / name, "mfcc"), expected)


@pytest.mark.parametrize("name", ["a.ogg", "a.opus", "a.mp3"])
def test_files_joined_end_to_end_are_read_through(forms, name):
    once, _ = read(forms / name)
    twice, warning = read(io.BytesIO((forms / name).read_bytes() * 2))
    np.testing.assert_array_equal(twice, np.concatenate([once, once]))
    assert warning is None


@pytest.mark.parametrize(
    "name", ["a.wav", "rf64.wav", "a.flac", "a.aiff", "a.au", "a.w64", "a.sph", "a.ogg", "a.opus", "a.mp3"]
)
def test_a_truncated_file_gives_what_it_holds_with_a_warning(forms, name, caplog):
    data, whole = (forms / name).read_bytes(), read(forms / name)[0]
    for source in (io.BytesIO, Trickle):
        caplog.clear()
        samples, warning = read(source(data[: len(data) * 3 // 4]), name=name)
        assert 0.45 * len(whole) < len(samples) < 0.85 * len(whole)
        exact = len(samples) - 100 * name.endswith("opus")  # which is resampled, so that its last samples feel the cut
        np.testing.assert_array_equal(samples[:exact], whole[:exact])
        assert warning.startswith(f"{name}: truncated")
        assert caplog.messages == [f"warning: {warning}"]


def test_an_ogg_that_overstates_its_length_a_little_is_whole(data):
    path = data / "noise/train/ambient/boat.ogg"
    samples, warning = read(path)
    assert len(samples) == pytest.approx(soundfile.info(path).frames, abs=512)
    assert warning is None


def test_every_wav_form_reads_as_libsndfile_and_scipy_read_it(data):
    compared = 0
    for path in sorted((data / "wav-formats").rglob("*.wav")):
        try:
            expected, rate = soundfile.read(path, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError:
            rate = 0
        if rate < 4000 or "pcmwaveformat-24bit-4byte" in path.name or np.abs(expected).max() > 16:
            with pytest.raises(AudioError, match=path.name):
                read(path)
            continue
        for source in (path, Trickle(path.read_bytes(), 50_001)):
            samples, warning = read(source)
            np.testing.assert_array_equal(samples, expected, err_msg=path.name)
            assert bool(warning) == ("early-eof" in path.name), path.name
        if path.parent.name == "scipy" and "ulaw" not in path.name:
            with warnings.catch_warnings(action="ignore"):
                other = wavfile.read(path)[1].reshape(samples.shape)
            half = 1 if other.dtype.kind == "f" else 2 ** (8 * other.itemsize - 1)
            np.testing.assert_allclose(samples, other / half - (other.dtype.kind == "u"), atol=1e-7, err_msg=path.name)
        compared += 1
    assert compared > 45


@pytest.mark.parametrize("source", [io.BytesIO, Trickle])
@pytest.mark.parametrize(("size", "riff"), [(0x8000_0000, 0x8000_0024), (0x7FFF_FFFF, 0x7FFF_FFFF), (0, 36), (0, 0)])
def test_a_length_that_was_never_filled_in_means_to_the_end(source, size, riff):
    samples, warning = read(source(wav_bytes(SAMPLES.tobytes(), size=size, riff=riff)))
    np.testing.assert_array_equal(samples, EXPECTED)
    assert warning is None


@pytest.mark.parametrize("source", [io.BytesIO, Trickle])
@pytest.mark.parametrize("count", [0, 100])
def test_chunks_around_the_samples_are_not_sound(source, count):
    odd_chunk = b"note\x03\0\0\0abc\0"
    samples, _ = read(source(wav_bytes(SAMPLES[:count].tobytes(), before=odd_chunk, after=odd_chunk)))
    np.testing.assert_array_equal(samples, EXPECTED[:count])


def test_a_piped_wav_gives_samples_before_it_ends():
    pipe = Trickle(wav_bytes(SAMPLES.tobytes(), size=0xFFFF_FFFF), 320)
    with AudioFile(pipe) as file:
        assert len(next(file.blocks())) == (320 - 44) // 2
    assert pipe.taken == 320


@pytest.mark.parametrize(("encoding", "kind"), [("s16le", "s16"), ("f32le", "f32"), ("mulaw", "ul"), ("alaw", "al")])
def test_raw_pcm_in_a_file_gives_what_the_same_bytes_give_when_pushed(tmp_path, encoding, kind):
    stereo = write_wav(tmp_path / "stereo.wav", np.column_stack([SAMPLES, SAMPLES[::-1]]), 8000)
    (tmp_path / "call").write_bytes(data := sox(stereo, "-t", kind, "-"))
    options = {"sample_rate": 8000, "encoding": encoding, "channels": 2}
    assert_identical(extract(tmp_path / "call", "mfcc", **options), extract(data, "mfcc", **options))


def test_raw_pcm_that_starts_like_an_mp3_frame_is_still_raw():
    data = b"\xff\xfb\x50\0" + SAMPLES.tobytes()
    np.testing.assert_array_equal(read(io.BytesIO(data), raw=AudioFormat())[0][2:], EXPECTED)


def test_a_file_object_is_read_from_where_it_stands_and_left_open(forms):
    stream = io.BytesIO(b"12345" + (forms / "a.flac").read_bytes())
    stream.seek(5)
    np.testing.assert_array_equal(read_mono(stream, RATE), EXPECTED[:, 0])
    assert not stream.closed


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "empty"),
        (b"Dear diary, today I recorded nothing.", "not audio but text"),
        (SAMPLES.tobytes(), "not audio in a known format; if it is raw PCM"),
        (b"\xff\xff\x02\x00" * 4000, "not audio in a known format"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"<!DOCTYPE html><title>404</title>", "a web page"),
        (wav_bytes(b"")[:30], "WAV file cannot be read: it is truncated or damaged"),
        (wav_bytes(b"", size=1000, riff=1036), "before its first sample"),
        (wav_bytes(bytes(100), rate=1234), "sample_rate is 1234: .* 4000"),
        (wav_bytes(bytes(100), rate=4_000_000_000), "sample_rate is 4000000000: .* 384000"),
        (wav_bytes(bytes(100), channels=0), "channels is 0"),
        (wav_bytes(bytes(100), channels=1000), "channels is 1000: .* 32"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_names_the_file_and_the_cause(tmp_path, contents, cause):
    (tmp_path / "take 1.wav").write_bytes(contents)
    with pytest.raises(AudioError, match=f"take 1.wav: .*{cause}"):
        read(tmp_path / "take 1.wav")


def test_pyav_is_imported_only_for_a_file_that_needs_it(forms):
    code = "import sys, streamfront_clients.cli, streamfront.audio as audio\n"
    code += "for path in sys.argv[1:]: audio.read_mono(path, 16_000); print('av' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, forms / "a.wav", forms / "a.flac"])
    assert printed.split() == [b"False", b"True"]


def test_sources_that_cannot_be_opened(tmp_path):
    with pytest.raises(AudioError, match=r"gone\.wav: no such file"):
        AudioFile(tmp_path / "gone.wav")
    with pytest.raises(AudioError, match=f"{tmp_path.name}: a folder"):
        AudioFile(tmp_path)
    with pytest.raises(AudioError, match="open as text"):
        AudioFile(io.StringIO("RIFF"))


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "is NaN"), (-np.inf, "is infinite"), (9000, "int16 scale")])
def test_bad_samples_are_placed_in_time(tmp_path, value, cause):
    samples = np.zeros((2 * RATE, 2), np.float32)
    samples[24_000, 1] = value
    with pytest.raises(AudioError, match=rf"bad\.wav: the sample at 1\.500 s .*{cause}"):
        read(write_wav(tmp_path / "bad.wav", samples, subtype="FLOAT"))


def test_a_disk_fault_or_ctrl_c_in_mid_file_is_not_taken_for_its_end(forms):
    class Faulty(io.BytesIO):
        def read(self, size):
            if self.tell() > 20_000 and self.faults:
                self.faults.pop()()
            return super().read(size)

    def fail():
        raise OSError(5, "Input/output error")

    for fault, raised in ((fail, AudioError), (_thread.interrupt_main, KeyboardInterrupt)):
        stream = Faulty((forms / "a.flac").read_bytes())
        stream.faults = [fault]
        with pytest.raises(raised):
            read(stream)


def test_ctrl_c_is_never_lost_while_plain_samples_are_decoded():
    def interrupt_at_call(frame, event, _):
        if event == "call" and next(calls) == chosen:
            raise KeyboardInterrupt

    chosen, blocks = -1, None
    while blocks is None:
        chosen, calls = chosen + 1, itertools.count()
        with AudioFile(io.BytesIO(bytes(4000)), raw=AudioFormat()) as file:
            sys.setprofile(interrupt_at_call)
            try:
                blocks = list(file.blocks(1000))
            except KeyboardInterrupt:
                pass
            finally:
                sys.setprofile(None)
    assert 0 < chosen == next(calls), "an interrupt was swallowed"
    assert [len(block) for block in blocks] == [1000, 1000]


def test_options_that_contradict_the_file_are_refused(forms):
    with pytest.raises(ConfigError, match=r"sample_rate is 8000, but .*a\.wav has 16000"):
        extract(forms / "a.wav", sample_rate=8000)
    with pytest.raises(ConfigError, match=r"a\.wav: it has no channel 1"):
        extract(forms / "a.wav", channel=1)


@pytest.mark.filterwarnings("error")  # an exception inside one of PyAV's callbacks is only a warning
def test_damaged_headers_give_audio_or_an_audio_error_in_little_memory(forms):
    rng = np.random.default_rng(0)
    refused = 0
    tracemalloc.start()
    for path in sorted(forms.iterdir()):
        original = path.read_bytes()[:8000]
        for _ in range(25):
            data = bytearray(original)
            for at in rng.integers(4, 100, rng.integers(1, 4)):
                data[at : at + 4] = [b"\xff" * 4, b"\xff\xff\xff\x7f", bytes(4), rng.bytes(4)][rng.integers(4)]
            try:
                assert np.isfinite(read(io.BytesIO(data))[0]).all()
            except AudioError:
                refused += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused > 100
    assert peak < 16 << 20
