import csv
import io
import json
import shutil
import signal
import subprocess
import sys
import wave

import numpy as np
import pytest
import soundfile
import soxr
from typer.testing import CliRunner

from streamfront import StreamfrontError
from streamfront_clients.cli import app
from tests.stages.voice.scenes import RATE, three_words
from tests.support.signals import white


def segment(*arguments):
    return CliRunner().invoke(app, ["segment", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture
def recording(data, tmp_path):
    audio, spans = three_words(data)
    soundfile.write(tmp_path / "my talk.wav", soxr.resample(audio, RATE, 44_100), 44_100)
    return tmp_path / "my talk.wav", spans


def test_every_format_gives_the_same_true_times(recording):
    path, spans = recording
    records = json.loads(segment(path))
    times = [(record["start"], record["end"]) for record in records]
    np.testing.assert_allclose(times, spans, atol=0.15)
    assert [record["snr_db"] for record in records] == pytest.approx([40] * 3, abs=3)
    assert [json.loads(line) for line in segment(path, "--format", "jsonl").splitlines()] == records
    labels = [line.split("\t") for line in segment(path, "--format", "audacity").splitlines()]
    assert [(float(start), float(end)) for start, end, _ in labels] == times
    turns = [line.split() for line in segment(path, "--format", "RTTM").splitlines()]
    assert {(len(turn), *turn[:3]) for turn in turns} == {(10, "SPEAKER", "my_talk", "1")}
    np.testing.assert_allclose([(float(turn[3]), float(turn[3]) + float(turn[4])) for turn in turns], times)


def test_a_file_holds_what_would_be_printed(recording, tmp_path):
    path, _ = recording
    for name, format in (("a.json", "json"), ("a.csv", "csv"), ("a.rttm", "rttm"), ("labels.txt", "audacity")):
        assert segment(path, "-o", tmp_path / name) == ""
        assert (tmp_path / name).read_text() == segment(path, "--format", format)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text())))
    assert [{key: float(value) for key, value in row.items()} for row in rows] == json.loads(segment(path))


def test_a_folder_gives_a_file_each_or_one_for_all(recording, tmp_path):
    (folder := tmp_path / "in/deep").mkdir(parents=True)
    shutil.copy(recording[0], folder / "b.wav")
    shutil.copy(recording[0], folder.with_name("=1+1, ok.wav"))
    soundfile.write(folder.with_name("a.wav"), white(1), RATE)
    one = json.loads(segment(recording[0]))

    segment(folder.parent, "-o", tmp_path / "out", "--clips", tmp_path / "clips")
    assert json.loads((tmp_path / "out/a.json").read_text()) == []
    assert [record["clip"] for record in json.loads((tmp_path / "out/deep/b.json").read_text())] == [
        str(path) for path in sorted((tmp_path / "clips/deep").iterdir())
    ]
    assert json.loads(segment(folder.parent)) == [{"file": key, **r} for key in ("=1+1, ok", "deep/b") for r in one]
    rows = list(csv.DictReader(io.StringIO(segment(folder.parent, "--format", "csv"))))
    assert [row["file"] for row in rows] == ["'=1+1, ok"] * 3 + ["deep/b"] * 3


def test_a_clip_never_replaces_an_input(recording, tmp_path):
    segment(recording[0], "--clips", tmp_path)
    with pytest.raises(StreamfrontError, match=r"talk-0001\.wav is an input, and a clip would replace it"):
        segment(tmp_path, "--clips", tmp_path)


def test_clips_hold_the_original_samples(recording, tmp_path):
    path, _ = recording
    records = json.loads(segment(path, "--clips", tmp_path / "new/clips", "--pause-ms", 1300, "--pre-roll-ms", 100))
    assert sorted(clip.name for clip in (tmp_path / "new/clips").iterdir()) == ["my talk-0001.wav", "my talk-0002.wav"]
    for record in records:
        with wave.open(record["clip"]) as clip:
            assert clip.getframerate() == 44_100
            samples = clip.readframes(clip.getnframes())
        assert len(samples) / 88_200 == pytest.approx(record["end"] - record["start"] + 0.3, abs=0.01)
        assert (path.read_bytes().index(samples) - 44) / 88_200 == pytest.approx(record["start"] - 0.1, abs=0.01)


def test_a_live_pipe_is_answered_before_it_ends(data):
    audio, spans = three_words(data)
    command = [sys.executable, "-m", "streamfront_clients", "segment", "-", "--sample-rate=16000", "--format=jsonl"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write((audio[: round(2.5 * RATE)] * 32767).astype("<i2").tobytes())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["start"] == pytest.approx(spans[0][0], abs=0.1)
        process.communicate()
    assert process.returncode == 0


def test_ctrl_c_on_a_live_pipe_still_gives_the_open_utterance(data):
    audio, spans = three_words(data)
    command = [sys.executable, "-m", "streamfront_clients", "segment", "-", "--sample-rate=16000", "--format=jsonl"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write((audio[: round(spans[1][1] * RATE)] * 32767).astype("<i2").tobytes())
        process.stdin.flush()
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        rest, _ = process.communicate()
    assert process.returncode == 130
    assert json.loads(rest)["start"] == pytest.approx(spans[1][0], abs=0.15)


def test_no_speech_is_an_empty_list(tmp_path):
    soundfile.write(tmp_path / "hiss.wav", white(2), RATE)
    assert json.loads(segment(tmp_path / "hiss.wav")) == []


def test_a_folder_that_cannot_be_made_is_named(recording):
    with pytest.raises(StreamfrontError, match="cannot be written"):
        segment(recording[0], "--clips", recording[0])
