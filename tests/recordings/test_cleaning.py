"""Whole recordings, cleaned into arrays and files that keep their format."""

import io
import subprocess
import tracemalloc

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import ConfigError, clean, clean_file
from streamfront.audio import read_mono
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers import wav
from streamfront.lab.corpus.mixing import decibels
from streamfront.recordings import cleaning
from streamfront_clients.cli import app
from tests.support import needs
from tests.support.signals import white
from tests.wake.recordings import REPLY

RATE = 16_000
NOISY = (REPLY[: 2 * RATE] + white(2, 0.01)).astype(np.float32)
PANNED = np.c_[0.8 * NOISY, 0.2 * NOISY]
TAGS = {"title": "Première prise; a=b", "artist": "Tēst"}


def tagged(path, subtype, samples=PANNED):
    with soundfile.SoundFile(path, "w", RATE, 2, subtype) as file:
        file.title, file.artist = TAGS.values()
        file.write(samples)
    return path


def command(*arguments):
    return CliRunner().invoke(app, ["clean", *map(str, arguments)], catch_exceptions=False)


def test_channels_get_the_same_gains_and_their_mix_is_the_mono_result():
    both = clean(PANNED, sample_rate=RATE, keep_format=True)
    assert both.shape == PANNED.shape and both[:, 0] == pytest.approx(4 * both[:, 1], abs=1e-6)
    mono = clean(PANNED, sample_rate=RATE)
    assert decibels(both.mean(axis=1) - mono, mono) < -35


@pytest.mark.parametrize("length", [0, 1, 319, 320, 641, 9999])
@pytest.mark.parametrize("offline", [False, True])
def test_with_no_attenuation_unlike_channels_come_back_whole(length, offline):
    audio = np.c_[NOISY, NOISY[::-1], 0 * NOISY][:length]
    kept = clean(audio, sample_rate=RATE, keep_format=True, offline=offline, max_attenuation_db=0)
    assert kept.shape == audio.shape and kept == pytest.approx(audio, abs=1e-5)


@pytest.mark.parametrize(
    ("suffix", "subtype"),
    [("wav", kind) for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")]
    + [("flac", "PCM_16"), ("flac", "PCM_24"), ("ogg", "VORBIS")],
)
def test_a_file_keeps_its_channels_samples_and_tags(tmp_path, suffix, subtype):
    source = tagged(tmp_path / f"in.{suffix}", subtype)
    assert not command(source, "--keep-format", "-o", f"{tmp_path}/out/").exit_code
    with soundfile.SoundFile(tmp_path / f"out/in.{suffix}") as file:
        assert (file.subtype, file.title, file.artist) == (subtype, *TAGS.values())
        written, expected = file.read(dtype="float32").ravel(), clean(source, keep_format=True).ravel()
    assert decibels(written - expected, expected) < {"PCM_U8": -20, "VORBIS": -12, "ULAW": -30, "ALAW": -30}.get(
        subtype, -60
    )


def test_chunks_and_comments_that_have_no_common_name_stay(tmp_path):
    plain = tagged(tmp_path / "plain.wav", "PCM_24").read_bytes()
    (tmp_path / "in.wav").write_bytes(plain + (chunk := b"iXML\x08\0\0\0<TAKE/>\n"))
    clean_file(tmp_path / "in.wav", tmp_path / "out.wav", keep_format=True)
    assert chunk in (tmp_path / "out.wav").read_bytes()
    make = [needs.program("ffmpeg"), "-v", "error", "-i", tmp_path / "plain.wav", "-metadata", "MICROPHONE=ribbon"]
    subprocess.run([*make, tmp_path / "in.flac"], check=True)
    clean_file(tmp_path / "in.flac", tmp_path / "out.flac", keep_format=True)
    assert b"MICROPHONE=ribbon" in (tmp_path / "out.flac").read_bytes()
    assert soundfile.read(tmp_path / "out.flac")[0].shape == PANNED.shape


@pytest.mark.parametrize("suffix", ["mp3", "m4a", "opus"])
def test_the_lossy_formats_and_their_tags_come_back(tmp_path, suffix):
    assert not command(tagged(tmp_path / "in.wav", "PCM_16"), "--keep-format", "-o", tmp_path / f"a.{suffix}").exit_code
    clean_file(tmp_path / f"a.{suffix}", path := tmp_path / f"b.{suffix}", keep_format=True, max_attenuation_db=0)
    with AudioFile(path) as file:
        like = file.stored_format()
        assert (file.channels, like.container) == (2, suffix) and TAGS.items() <= like.tags.items()
    expected = clean(PANNED, sample_rate=RATE)
    assert decibels(read_mono(path, RATE)[: len(expected)] - expected, expected) < -10


def test_channels_depth_and_tags_are_kept_unasked_and_mono_only_mixes(tmp_path):
    source = tagged(tmp_path / "in.flac", "PCM_24", PANNED / 100)
    for number, (flags, channels) in enumerate([("", 2), ("--mono", 1), ("--channel=1", 1)]):
        command(source, *flags.split(), "-o", path := tmp_path / f"{number}.wav")
        with soundfile.SoundFile(path) as file:
            assert (file.channels, file.subtype, file.title) == (channels, "PCM_24", TAGS["title"])
    for number, options in enumerate([{}, {"mono": True}, {"channel": 1}]):
        clean_file(source, tmp_path / "library.wav", overwrite=True, **options)
        assert (tmp_path / "library.wav").read_bytes() == (tmp_path / f"{number}.wav").read_bytes()
    assert soundfile.read(tmp_path / "1.wav")[0] == pytest.approx(clean(source), abs=1e-7)
    with pytest.raises(ConfigError, match="is an input"):
        clean_file(source, source, overwrite=True)


def test_a_wav_past_its_largest_size_becomes_rf64(monkeypatch):
    monkeypatch.setattr(wav, "LARGEST_SIZE", 1000)
    monkeypatch.setattr(wav, "_MOVED_BYTES", 4001)
    with wav.wav_writer(file := io.BytesIO(), RATE, 2, "f32le", (), live=False) as write:
        write(PANNED)
    assert soundfile.info(io.BytesIO(file.getvalue())).format == "RF64"
    assert np.array_equal(soundfile.read(io.BytesIO(file.getvalue()), dtype="float32")[0], PANNED)


def test_offline_a_file_that_opens_on_noise_is_as_deep_from_the_start():
    noise = white(6, 0.03)
    live, offline = (clean(noise, sample_rate=RATE, offline=offline) for offline in (False, True))
    opening = slice(RATE // 4)
    assert decibels(live[opening], noise[opening]) > -20
    assert decibels(offline[opening], noise[opening]) < decibels(live[-RATE:], noise[-RATE:]) + 3


def test_a_long_file_takes_its_results_memory_once_and_too_much_names_the_way_out(tmp_path, monkeypatch):
    soundfile.write(path := tmp_path / "long.wav", np.zeros(120 * RATE), RATE)
    clean(NOISY, sample_rate=RATE)
    tracemalloc.start()
    size, (_, peak) = clean(path).nbytes, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.4 * size
    monkeypatch.setattr(cleaning, "_joined", lambda *_: np.empty(1 << 60, np.uint8))
    with pytest.raises(MemoryError, match="clean_file"):
        clean(path)
