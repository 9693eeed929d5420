"""No audio is replaced unasked, nor any file whose name a command made up."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import ConfigError, clean_file
from streamfront.audio import open_writer
from streamfront_clients.cli import app
from tests.support.forms import RATE, write_wav
from tests.wake.recordings import REQUEST


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_wav(Path("b.wav"), REQUEST[:RATE])


def run(arguments):
    return CliRunner().invoke(app, arguments.split(), catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("arguments", "precious"),
    [
        ("clean -o a.wav b.wav", "a.wav"),
        ("clean b.wav -o f/", "f/b.wav"),
        ("clean b.wav", "b-clean.wav"),
        ("extract -p mfcc -f npy -o a.wav b.wav", "a.wav"),
        ("extract -p mfcc b.wav -o k/wav.ark", "k/wav.scp"),
        ("extract -p mfcc b.wav -o k/wav.scp", "k/wav.ark"),
        ("extract -p mfcc b.wav -o f/", "f/b.npy"),
        ("segment b.wav -o f/", "f/b.json"),
        ("segment b.wav --clips f", "f/b-0001.wav"),
        ("statistics b.wav -p mfcc", "statistics.json"),
    ],
)
def test_a_file_is_replaced_only_when_that_is_asked_for(arguments, precious):
    (path := Path(precious)).parent.mkdir(exist_ok=True)
    path.write_text("precious")
    before = contents()
    with pytest.raises(ConfigError, match=f"{path.name} exists; to replace it, give --overwrite"):
        run(arguments)
    assert contents() == before
    assert run(f"{arguments} --overwrite").exit_code == 0 and path.read_bytes() != b"precious"


def test_a_named_output_is_replaced_unless_it_holds_audio(talk):
    Path("talk.npy").write_text("earlier")
    run("extract b.wav -p mfcc -o talk.npy")
    assert np.load("talk.npy").shape == (98, 39)
    Path("talk.npy").write_bytes(talk.read_bytes())
    with pytest.raises(ConfigError, match="exists"):
        run("extract b.wav -p mfcc -o talk.npy")


def test_the_library_spares_audio_but_not_an_empty_file(talk):
    Path("out.wav").touch()
    clean_file(talk, "out.wav")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        clean_file(talk, "out.wav", max_attenuation_db=0)
    with pytest.raises(FileExistsError), open_writer("out.wav", "npy"):
        pass
    clean_file(talk, "out.wav", max_attenuation_db=0, overwrite=True)
    np.testing.assert_array_equal(soundfile.read("out.wav")[0], soundfile.read(talk)[0])


def test_only_the_new_clips_remain(talk):
    for name in ("b-0001", "b-0003", "b-2024", "c-0002"):
        write_wav(Path(f"clips/{name}.wav"), np.zeros(9))
    run("segment b.wav --clips clips --overwrite")
    assert sorted(os.listdir("clips")) == ["b-0001.wav", "b-2024.wav", "c-0002.wav"]
    assert soundfile.info("clips/b-0001.wav").duration > 0.3


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_audio_is_as_private_as_its_source(talk, mode):
    talk.chmod(mode)
    run("clean b.wav")
    run("segment b.wav --clips .")
    clean_file(talk, "library.flac")
    assert {stat.S_IMODE(os.stat(name).st_mode) for name in ("b-clean.wav", "b-0001.wav", "library.flac")} == {mode}
