"""Kaldi's lists of recordings, and a file's several tracks."""

import os
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront import AudioError, ConfigError, extract
from streamfront_clients.cli import app
from tests.support.forms import convert, recording, write_wav

LIST = "zoë  in/my talk.wav \n\nagain\tin/my talk.wav\n"


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_wav(Path("in/my talk.wav"), recording(1))


def run(arguments):
    return CliRunner().invoke(app, ["extract", "-p", "mfcc", *arguments.split()], catch_exceptions=False)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_list_gives_its_recordings_under_its_keys(talk, encoding, newline):
    Path("wav.scp").write_text(LIST, encoding, newline=newline)
    assert run("wav.scp -o out --sample-rate 16000").exit_code == 0
    assert sorted(os.listdir("out")) == ["again.npy", "zoë.npy"]
    np.testing.assert_array_equal(np.load("out/zoë.npy"), extract(talk, "mfcc")["features"])
    os.rename("wav.scp", "list.txt")
    with pytest.raises(AudioError, match="not audio but text"):
        run("list.txt --sample-rate 16000")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("c touch ran |", "line 4: it holds a command"),
        ("in/talk.wav", "line 4: should be a key, a space and the path"),
        ("c feats.ark:17", "line 4: should be a key"),
        ("../c in/my talk.wav", "outside the output folder"),
        ("again other.wav", "share the output name 'again'"),
    ],
)
def test_a_bad_line_is_refused_before_anything_is_written(line, cause):
    Path("wav.scp").write_text(LIST + line, "utf-8")
    with pytest.raises(ConfigError, match=cause):
        run("wav.scp -o out")
    assert sorted(os.listdir()) == ["in", "wav.scp"]


def test_an_index_never_replaces_the_list():
    Path("wav.scp").write_text(LIST, "utf-8")
    with pytest.raises(ConfigError, match="is an input"):
        run("wav.scp -o wav.ark --overwrite")


def test_a_track_is_picked(talk):
    convert(talk, Path(), {"two.mka": "-map 0 -map 0 -c:a flac -filter:a:0 areverse"})
    run("two.mka --track 1 -o second.npy")
    for features in (np.load("second.npy"), extract("two.mka", "mfcc", track=1)["features"]):
        np.testing.assert_array_equal(features, extract(talk, "mfcc")["features"])
