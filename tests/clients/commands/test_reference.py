"""`--reference-channel` on each command that reads a file, and `clean --reference`."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import StreamfrontError, clean, extract
from streamfront_clients.cli import app
from tests.stages.echo.calls import CUT_IN_S, echo_taken_for_speech, interrupted
from tests.support import needs
from tests.support.forms import write_wav


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    write_wav(tmp_path / "both.wav", interrupted()[:, ::-1])
    write_wav(tmp_path / "microphone.wav", interrupted()[:, 0])
    write_wav(tmp_path / "played.flac", interrupted(44_100)[:, 1], 44_100)
    monkeypatch.chdir(tmp_path)


def run(arguments, feed=None):
    result = CliRunner().invoke(app, arguments.split(), feed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_holds(name, samples):
    np.testing.assert_array_equal(soundfile.read(name)[0], np.rint(samples * 32768) / 32768)


def test_extract_gives_the_librarys_frames():
    run("extract both.wav -p mfcc --outputs features,echo_delay_ms --reference-channel 0 -o out.npz")
    expected = extract(
        interrupted(), "mfcc", outputs=["features", "echo_delay_ms"], sample_rate=16_000, reference_channel=1
    )
    for name in expected:
        np.testing.assert_array_equal(np.load("out.npz")[name], expected[name])


def test_segment_finds_the_person_and_not_the_loudspeaker():
    for flag, is_fooled in (("--channel 1", True), ("--reference-channel 0", False)):
        spans = [(found["start"], found["end"]) for found in json.loads(run(f"segment both.wav {flag}"))]
        assert echo_taken_for_speech(spans) == is_fooled and spans[-1][1] > CUT_IN_S + 1


def test_listen_hears_the_echo_only_without_its_reference(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    expected = extract(interrupted(), "vad", sample_rate=16_000, reference_channel=1).events
    assert expected != extract(interrupted()[:, 0], "vad", sample_rate=16_000).events
    lines = run("listen both.wav -p vad --reference-channel 0").splitlines()
    assert [line for line in lines if "speech_" in line] == [f"{e.time:7.2f} s  {e.type}" for e in expected]


def test_plot_draws_the_echos_own_signals():
    needs.module("matplotlib")
    run("plot both.wav --reference-channel 0 --outputs speech,echo_removed_db -o out.svg")
    assert "echo_removed_db" in Path("out.svg").read_text()


def test_clean_takes_a_channel_a_file_or_a_pipe():
    run("clean both.wav --reference-channel 0")
    assert_holds("both-clean.wav", clean(interrupted(), sample_rate=16_000, reference_channel=1))
    run("clean microphone.wav --reference played.flac")
    run("clean both.wav --channel 1 --reference - -o piped.wav", Path("played.flac").read_bytes())
    for name in ("microphone-clean.wav", "piped.wav"):
        assert_holds(name, clean("microphone.wav", reference="played.flac"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("clean microphone.wav --reference played.flac -o played.flac", "played.flac is an input"),
        ("clean microphone.wav --reference ./microphone.wav", "is the recording itself"),
        ("clean - --reference -", "is the recording itself"),
        ("clean microphone.wav --reference gone.wav", "gone.wav: no such file"),
        ("clean both.wav --reference played.flac --reference-channel 0", "not both"),
        ("clean . --reference played.flac -o out", "belongs to one recording"),
        ("clean microphone.wav --reference-channel 1", "microphone.wav: it is mono"),
        ("extract . --channel 1 --reference-channel 1 -o out", "cannot be both"),
        ("extract . --outputs echo_delay_ms -o out", "need a reference"),
        ("listen --reference-channel 1", "reference_channel 1 does not exist: channels is 1"),
        ("stream ws://127.0.0.1:8000 --track 1", "apply to a file only"),
    ],
)
def test_a_refused_run_changes_nothing(arguments, cause):
    before = {name: os.path.getmtime(name) for name in os.listdir()}
    with pytest.raises(StreamfrontError, match=cause):
        run(arguments)
    assert {name: os.path.getmtime(name) for name in os.listdir()} == before
