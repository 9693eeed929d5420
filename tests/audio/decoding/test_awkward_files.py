"""Ordinary recordings that are easy to misread: each is read whole and in time, or a warning says why not."""

import functools
import io
import re
import subprocess

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, extract
from streamfront.audio.containers.identify import locate
from streamfront.audio.decoding.files import AudioFile, read_mono
from streamfront.core.audio_format import AudioFormat
from tests.support.forms import CLIP, RATE, Trickle, convert, ffmpeg, read, sox
from tests.support.signals import assert_identical, tone

HOLE = "-af asetpts=PTS+gte(T\\,2.5)*{}/TB"
BARE = "-write_xing 0 -id3v2_version 0"
FORMS = {
    "a.wav": "",
    "44.wav": "-ar 44100 -ac 2",
    "piped.wav": "-f wav",
    "mp3.wav": "-c:a mp3 -b:a 64k",
    "a.mp3": "-b:a 64k",
    "bare.mp3": f"-b:a 64k {BARE}",
    "a.flac": "",
    "a.ogg": "",
    "44.flac": "-ar 44100",
    "a.ts": "-c:a aac",
    "44.ts": "-c:a aac -ar 44100 -ac 2",
    "two.mka": "-map 0 -map 0 -c:a flac -filter:a:0 areverse -disposition:a:0 0 -disposition:a:1 default",
    "hole.webm": HOLE.format(3),
    "hole.m4a": HOLE.format(3),
    "hole.opus": HOLE.format(30),
    "hole.ogg": HOLE.format(3),
    "chasm.webm": HOLE.format(400_000),
    "live.webm": "-live 1",
    "piped.caf": "-f caf",
    "piped.w64": "-f w64",
    **{f"a.{suffix}": "" for suffix in ("aiff", "au", "caf", "w64", "webm", "wma", "avi", "aac", "wv", "tta", "ac3")},
    "a.flv": "-c:a aac",
    "a.mpg": "",
    "a.rm": "-ar 48000",
    "a.dts": "-strict -2",
}


@pytest.fixture(scope="module")
def forms(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    convert(data / CLIP, folder, FORMS)
    late = ["-c:v mpeg4", folder / "late.mp4", folder / "late.ts", "-an", folder / "mute.mp4"]
    ffmpeg("-f lavfi -i color=s=32x32:d=10 -itsoffset 4 -i", data / CLIP, *late)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def clip(data):
    return read_mono(data / CLIP, RATE)


def times(audio):
    return np.array([event.time for event in extract(audio, "vad-1").events])


@pytest.mark.parametrize("name", ["a.mp3", "a.flac", "44.wav"])
def test_a_files_bytes_are_read_as_the_file(forms, name):
    expected = extract(io.BytesIO(forms[name]), "mfcc")
    assert len(expected) == 504
    for kind in (bytes, bytearray, memoryview):
        assert_identical(extract(kind(forms[name]), "mfcc"), expected)


def test_real_pcm_is_never_taken_for_a_file(speech):
    rng = np.random.default_rng(0)
    sounds = [speech[start : start + 8192] * gain for start in range(0, 200_000, 4001) for gain in (1, 0.03, 0.001)]
    sounds += [tone(hz, 0.2, 10 ** rng.uniform(-3, 0), 48_000) for hz in (125, 250, 1000, 4000) for _ in range(100)]
    for sound in sounds:
        for subtype in ("PCM_16", "ULAW", "ALAW", "FLOAT"):
            soundfile.write(pcm := io.BytesIO(), sound, RATE, subtype, format="RAW")
            assert locate(pcm.getvalue()) is None
    assert locate((b"\xff\xfb\x94\x00" + bytes(range(190)) * 2) * 40) is None


@pytest.mark.parametrize("source", [bytes, Trickle])
@pytest.mark.parametrize("name", ["a.wav", "piped.wav"])
def test_wavs_joined_end_to_end_give_exactly_their_samples(forms, clip, name, source):
    tags = b"\0LIST" + (4000).to_bytes(4, "little") + b"x" * 4000 if name == "a.wav" else b""
    samples, warning = read(source(forms[name] + tags + forms[name] * 2))
    np.testing.assert_array_equal(samples[:, 0], np.tile(clip, 3))
    assert warning is None


@pytest.mark.parametrize(
    "names",
    ["a.wav 44.wav", "a.flac 44.flac", "a.mp3 bare.mp3", "bare.mp3 a.mp3", "a.wav a.mp3", "a.ogg a.wav", "a.ts 44.ts"],
)
def test_unlike_files_joined_end_to_end_are_read_through(forms, names):
    joined = b"".join(forms[name] for name in names.split())
    samples, warning = read(joined)
    assert (len(samples) / RATE, warning) == (pytest.approx(10.2, abs=0.15), None)
    first, second = (times(forms[name]) for name in names.split())
    assert times(joined)[[1, -2]] == pytest.approx([first[1], second[-2] + 5.1], abs=0.15)


@pytest.mark.parametrize(
    "name",
    [
        *("a.aiff", "a.au", "a.caf", "a.w64", "a.webm", "live.webm", "a.wma", "a.avi", "a.sph", "a.wv", "a.flv"),
        *("a.flac", "a.tta", "a.ac3", "a.dts", "a.mpg", "a.ts"),
    ],
)
def test_a_file_of_another_format_is_read_after_any(forms, data, name):
    first = forms.get(name) or sox(data / CLIP, "-t", "sph", "-")
    alone, _ = read(first)
    for second in (forms["a.wav"], forms["bare.mp3"], forms["a.aac"]):
        with AudioFile(first + second) as file:
            samples = np.concatenate(list(file.blocks()))
        assert file.warning is None
        np.testing.assert_array_equal(samples[: len(alone)], alone)
        np.testing.assert_array_equal(samples[len(alone) :, 0], read_mono(second, file.sample_rate))


def test_a_size_that_a_crash_left_too_small_cuts_nothing_off(forms, clip):
    samples, warning = read(forms["a.w64"][:16] + (5000).to_bytes(8, "little") + forms["a.w64"][24:])
    assert (len(samples), warning) == (len(clip), None)


@pytest.mark.parametrize("suffix", ["caf", "w64"])
def test_a_caf_or_wave64_that_was_written_to_a_pipe_is_whole(forms, clip, suffix):
    raw = f"-t f32 -r {RATE} - -b 16 -D -t {suffix} -".split()
    for piped in (forms[f"piped.{suffix}"], sox(*raw, feed=clip.tobytes())):
        samples, warning = read(Trickle(piped))
        np.testing.assert_array_equal(samples[:, 0], clip)
        assert warning is None


@pytest.mark.parametrize("source", [bytes, Trickle])
def test_samples_past_the_length_that_a_crash_left_in_a_wav_are_read(forms, clip, source):
    data = forms["a.wav"]
    at = data.index(b"data") + 4
    samples, warning = read(source(data[:at] + (32_000).to_bytes(4, "little") + data[at + 4 :]))
    np.testing.assert_array_equal(samples[:, 0], clip)
    assert "states too short a length" in warning
    samples, warning = read(source(data + np.random.default_rng(0).bytes(9000)))
    assert len(samples) == len(clip) and "its last 9,000 bytes are left out" in warning


@pytest.mark.parametrize("name", ["a.flac", "hole.m4a", "a.ts", "a.aac"])
def test_a_wav_is_read_after_a_file_that_states_no_size(forms, clip, name):
    alone, both = (read(forms[name] + rest)[0] for rest in (b"", forms["a.wav"]))
    np.testing.assert_array_equal(both[-len(clip) :, 0], clip)
    assert len(both) - len(clip) == pytest.approx(len(alone), abs=0.15 * RATE)


@pytest.mark.parametrize("names", ["a.rm bare.mp3", "a.tta a.ac3", "a.mpg a.wv", "a.flac a.ts", "a.ac3 a.mpg"])
def test_a_file_with_no_header_is_found_after_one_with_no_size(forms, names):
    parts = [forms[name] for name in names.split()]
    with AudioFile(b"".join(parts)) as file:
        count = sum(map(len, file.blocks()))
    assert (count, file.warning) == (sum(len(read_mono(part, file.sample_rate)) for part in parts), None)


def test_the_tiny_frames_of_a_silent_flac_are_not_taken_for_aac():
    soundfile.write(flac := io.BytesIO(), np.zeros(1800 * 8000, np.int16), 8000, format="FLAC", compression_level=0)
    with AudioFile(flac.getvalue()) as file:
        assert (sum(map(len, file.blocks())), file.warning) == (1800 * 8000, None)


def test_unknown_bytes_after_a_flac_are_left_out_with_a_warning(forms, clip):
    samples, warning = read(forms["a.flac"] + np.random.default_rng(0).bytes(40_000))
    assert len(samples) == len(clip) and "bytes after its audio are left out" in warning


@pytest.mark.parametrize("raw", [None, AudioFormat()])
@pytest.mark.parametrize("flaw", ["zeros first", "cut in mid-frame", "padding after the tag", "tags last"])
def test_an_mp3_with_a_ragged_edge_is_whole(forms, flaw, raw):
    frames, tag = forms["bare.mp3"], b"ID3\x03\0\0\0\0\0\x0a" + bytes(10)
    data = {
        "zeros first": bytes(417) + frames,
        "cut in mid-frame": frames[100:],
        "padding after the tag": tag + bytes(40_000) + frames,
        "tags last": frames
        + b"APETAGEX\xd0\x07\0\0"
        + (5000).to_bytes(4, "little")
        + b"x" * 5016
        + b"TAG"
        + b"x" * 125,
    }[flaw]
    (samples, warning), (whole, _) = read(data, raw=raw), read(frames)
    assert warning is None
    assert len(whole) - len(samples) == (576 if flaw == "cut in mid-frame" else 0)
    np.testing.assert_allclose(samples[-70_000:], whole[-70_000:], atol=1e-6)


@pytest.mark.parametrize("name", ["a.mp3", "bare.mp3"])
@pytest.mark.parametrize("filler", [bytes, np.random.default_rng(0).bytes], ids=["zeros", "noise"])
def test_a_damaged_mp3_is_read_on_with_our_warning_alone(forms, name, filler, capfd, caplog):
    data, whole = forms[name], read(forms[name])[0]
    samples, warning = read(data[:16_000] + filler(4096) + data[20_096:])
    assert (len(whole) - len(samples)) / RATE == pytest.approx(4096 / 8000, abs=0.1)
    assert re.search(r"damaged.* a stretch at (1\.9|2\.0)\d s is skipped", warning)
    np.testing.assert_allclose(samples[-30_000:-5000].std(), whole[-30_000:-5000].std(), rtol=0.1)
    assert (caplog.messages, capfd.readouterr().err) == ([f"warning: {warning}"], "")


def test_an_mp3_inside_a_wav_is_whole_unless_it_is_cut(forms):
    samples, warning = read(forms["mp3.wav"])
    np.testing.assert_array_equal(samples, read(forms["bare.mp3"])[0])
    assert warning is None
    assert "truncated" in read(forms["mp3.wav"][:30_000])[1]


@pytest.mark.parametrize(
    ("name", "start_s", "hole_s"),
    [
        ("late.mp4", 4, 0),
        ("late.ts", 4, 0),
        ("hole.webm", 0, 3),
        ("hole.m4a", 0, 3),
        ("hole.ogg", 0, 3),
        ("hole.opus", 0, 30),
    ],
)
def test_times_are_those_that_a_player_shows(forms, clip, name, start_s, hole_s, caplog):
    samples = read_mono(forms[name], RATE)
    for at_s, shift_s in ((0.8, start_s), (3.8, start_s + hole_s)):
        word = clip[round(at_s * RATE) :][:8000]
        near = samples[round((at_s + shift_s - 0.02) * RATE) :][: len(word) + 640]
        assert np.correlate(near, word).max() > 0.8 * word @ word
    assert not caplog.messages


def test_a_hole_past_the_limit_is_refused_and_the_advice_works(forms, tmp_path):
    (path := tmp_path / "chasm.webm").write_bytes(forms["chasm.webm"])
    with pytest.raises(AudioError, match=r"hole of 400,000 s at 2\.\d+ s, and the limit is 3,600 s") as refusal:
        read(path)
    advice = str(refusal.value).partition("with: ")[2].replace("INPUT", path.name)
    subprocess.run(advice.split(), cwd=tmp_path, check=True, capture_output=True)
    assert len(extract(tmp_path / "output.wav")) == pytest.approx(504, abs=1)


def test_timestamps_that_go_back_lose_no_audio(forms):
    whole = forms["live.webm"]
    samples, warning = read(whole + whole[whole.index(b"\x1f\x43\xb6\x75") :])  # its clusters again
    assert len(samples) == pytest.approx(2 * len(read(whole)[0]), abs=2000)
    assert re.search(r"go back by 5\.0\d s at 5\.0\d s", warning)


def test_the_default_track_is_read_unless_another_is_picked(forms, clip):
    samples, warning = read(forms["two.mka"])
    np.testing.assert_array_equal(samples[:, 0], clip)
    assert "only track 1, the default, of its 2" in warning
    samples, warning = read(forms["two.mka"], track=0)
    assert np.array_equal(samples[::-1, 0], clip) and warning is None
    for name in ("two.mka", "a.wav"):
        with pytest.raises(ConfigError, match="it has no audio track 2"):
            read(forms[name], track=2)
    with pytest.raises(AudioError, match="it has no audio track"):
        read(forms["mute.mp4"])


@pytest.mark.parametrize("name", ["hole.webm", "hole.m4a", "hole.ogg", "a.flac"])
def test_compressed_bytes_are_never_advised_to_be_read_as_pcm(forms, name):
    for headless in (forms[name][5000:], bytes(4096) + forms[name][4096:]):
        with pytest.raises(AudioError, match="not audio in a known format; it may be damaged, encrypted or packed"):
            read(headless)


def test_an_mp3_with_a_wrecked_start_gives_the_rest(forms):
    samples, warning = read(np.random.default_rng(0).bytes(40_000) + forms["bare.mp3"])
    assert len(samples) == len(read(forms["bare.mp3"])[0])
    assert "its first 40,000 bytes are left out" in warning


def test_a_url_is_not_taken_for_a_missing_file():
    with pytest.raises(AudioError, match="a URL, not a file; download it first"):
        extract("http://127.0.0.1/talk.wav")


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int16, np.int32])
def test_a_memoryview_keeps_the_type_of_its_array(clip, kind):
    mono = (clip * (1 if np.dtype(kind).kind == "f" else np.iinfo(kind).max)).astype(kind)
    stereo = np.column_stack([mono, mono[::-1]])
    features = functools.partial(extract, config="mfcc", sample_rate=RATE)
    assert_identical(features(memoryview(mono)), features(mono))
    assert_identical(features(memoryview(stereo)), features(stereo))
    assert_identical(features(memoryview(stereo.ravel()), channels=2), features(stereo))


def test_an_opus_file_of_under_a_second_is_not_called_damaged():
    whole = ffmpeg("-f lavfi -i sine=d=0.5:r=16000 -c:a libopus -f ogg -")
    samples, warning = read(io.BytesIO(whole))
    assert (len(samples), warning) == (8000, None)
