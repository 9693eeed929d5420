"""A cleaned copy holds what its source did, each thing in its place, or the loss is refused or named."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, StreamfrontError, clean_file
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.writers.atomic import atomic_file
from streamfront.recordings.cleaning import cleaned_writer
from tests.support import needs
from tests.support.forms import RATE, ffmpeg, read, write_wav
from tests.support.signals import tone, white
from tests.wake.recordings import REPLY

CODED = "flac", "ogg", "mp3", "m4a", "opus"
ABOUT = ";FFMETADATA1\ntitle=Été\ncomposer=Ada\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={start + 500}\ntitle=Part {start}\n" for start in (0, 500)
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy(source, name):
    """As `clean_file`, without the cleaning. Gives the warning."""
    with (
        AudioFile(source) as file,
        atomic_file(name, overwrite=True) as output,
        cleaned_writer(file, output, name.partition(".")[2], file.channels) as write,
    ):
        for block in file.blocks():
            write(block)
    return file.warning


def probe(name):
    command = [needs.program("ffprobe"), *f"-v error -of json -show_format -show_streams -show_chapters {name}".split()]
    return json.loads(subprocess.check_output(command))


def tones(channels):
    return np.column_stack([tone(300 + 200 * number, 0.5, 0.2) for number in range(channels)])


def assert_in_place(name, channels):
    samples = read(name)[0]
    with AudioFile(name) as file:
        middle = samples[file.sample_rate // 10 :][: file.sample_rate // 4]
    assert (4 * np.abs(np.fft.rfft(middle, axis=0)).argmax(axis=0)).tolist() == [*range(300, 300 + 200 * channels, 200)]
    assert middle.std(axis=0) == pytest.approx(0.2 / 2**0.5, rel=0.15)


@pytest.mark.parametrize("format", CODED)
@pytest.mark.parametrize("channels", [2, 3, 4, 5, 6, 7, 8, 9])
def test_each_channel_is_whole_and_in_its_place_or_refused(format, channels):
    source, most = write_wav(Path("in.wav"), tones(channels)), {"flac": 8, "mp3": 2}.get(format, 5)
    if channels > most or (format, channels) in (("m4a", 4), ("opus", 5)):
        with pytest.raises(ConfigError, match="--mono"):
            copy(source, f"out.{format}")
        assert os.listdir() == ["in.wav"]
    else:
        copy(source, f"out.{format}")
        assert_in_place(f"out.{format}", channels)


@pytest.mark.parametrize("format", ["wav", "flac", "ogg", "m4a", "opus"])
def test_a_films_centre_stays_in_the_centre(format):
    ffmpeg("-i", write_wav(Path("in.wav"), tones(6) * [0, 0, 1, 0, 0, 0]), "film.ac3")
    copy("film.ac3", f"out.{format}")
    left, right = np.frombuffer(ffmpeg(f"-i out.{format} -ac 2 -f f32le -"), "<f4").reshape(-1, 2).std(axis=0)
    assert left == pytest.approx(right, rel=0.05) and left > 0.03


@pytest.mark.parametrize("format", CODED)
@pytest.mark.parametrize("rate", [4000, 11_025, 384_000])
def test_any_rate_is_written_or_resampled(format, rate):
    copy(write_wav(Path("in.wav"), tone(300, 0.5, 0.2, rate), rate), f"out.{format}")
    assert_in_place(f"out.{format}", 1)


@pytest.mark.parametrize("format", ["wav", *CODED])
@pytest.mark.parametrize("source", ["in.mp3", "in.m4a"])
def test_tags_chapters_and_covers_are_kept(source, format):
    Path("about").write_text(ABOUT, "utf-8")
    ffmpeg("-f lavfi -i color=s=16x16 -frames 1 cover.png")
    ffmpeg("-i about -i cover.png -f lavfi -i sine=d=1 -map 2 -map 1 -c:v copy -disposition:v attached_pic", source)
    assert copy(source, f"out.{format}") is None
    if format == "wav":  # where ffprobe reads only the tags that the INFO list has names for
        format = "flac"
        assert copy("out.wav", "out.flac") is None
    found = probe(f"out.{format}")
    tags = {
        name.lower(): text
        for one in (found["streams"][0], found["format"])
        for name, text in one.get("tags", {}).items()
    }
    assert (tags["title"], tags["composer"]) == ("Été", "Ada")
    assert [(float(one["start_time"]), one["tags"]["title"]) for one in found["chapters"]] == [
        (0, "Part 0"),
        (0.5, "Part 500"),
    ]
    assert "png" in [one["codec_name"] for one in found["streams"]]


def test_what_a_format_cannot_hold_is_named():
    ffmpeg("-f lavfi -i sine=d=0.2 -metadata microphone=ribbon in.flac -write_bext 1 in.wav")
    assert copy("in.flac", "out.m4a").endswith("cannot hold the tag microphone")
    assert "its bext chunk" in copy("in.wav", "out.flac")


def test_an_ogg_states_its_true_length():
    for length in (*range(1, 30_000, 1695), 150_001, 200_000):
        copy(write_wav(Path("in.wav"), np.resize(REPLY, length)), "out.ogg")
        assert soundfile.info("out.ogg").frames == length and read("out.ogg")[1] is None


def test_a_lossless_m4a_stays_lossless():
    ffmpeg("-i", write_wav(Path("in.wav"), tones(2), subtype="PCM_24"), "-c:a alac in.m4a")
    copy("in.m4a", "out.m4a")
    np.testing.assert_array_equal(read("out.m4a")[0], read("in.wav")[0])


@pytest.mark.parametrize("format", CODED)
def test_no_samples_are_an_error_and_one_is_a_file(format):
    with pytest.raises(AudioError, match="no samples"):
        clean_file(write_wav(Path("empty.wav"), np.zeros(0)), f"out.{format}")
    assert os.listdir() == ["empty.wav"]
    copy(write_wav(Path("one.wav"), np.full(1, 0.5)), f"out.{format}")
    assert len(read(f"out.{format}")[0])


@pytest.mark.parametrize("format", ["wav", *CODED])
@pytest.mark.parametrize("share", [0.3, 0.99])
def test_a_disk_that_fills_is_an_error_and_the_earlier_file_stays(format, share):
    resource, name = needs.module("resource"), f"out.{format}"
    soundfile.write("in.wav", white(2, 0.1), RATE)
    copy("in.wav", name)
    earlier, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (round(share * len(earlier)), limits[1]))
    try:
        with pytest.raises(StreamfrontError, match=r"cannot be written|cannot take"):
            copy("in.wav", name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (sorted(os.listdir()), Path(name).read_bytes()) == (["in.wav", name], earlier)
