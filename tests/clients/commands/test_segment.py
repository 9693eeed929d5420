import json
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
from tests.signals import white
from tests.voice.scenes import RATE, three_words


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
