"""`streamfront phrase`."""

import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import ConfigError, Phrase
from streamfront_clients.cli import app
from tests.wake.recordings import HEY_JARVIS, RATE, REQUEST


def run(*arguments):
    return CliRunner().invoke(app, ["phrase", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def sayings(tmp_path):
    for rate in 15_000, 16_000, 17_000:
        soundfile.write(tmp_path / f"{rate}.wav", HEY_JARVIS, rate)
    return sorted(tmp_path.iterdir())


def test_it_shows_the_sounds_and_whether_they_are_enough():
    shown = run("hey toaster")
    assert shown.stdout == "hey toaster=HH EY T OW S T ER\n" and "long enough" in shown.stderr
    assert "too short" in run("stop").stderr
    assert run("siobhan", "--sounds", "SH AH V AO N").stdout == "siobhan=SH AH V AO N\n"
    with pytest.raises(ConfigError, match="lacks 'zorblax'"):
        run("hey zorblax")


def test_it_scores_recordings(sayings, tmp_path):
    soundfile.write(tmp_path / "other.wav", REQUEST, RATE)
    lines = run("hey jarvis", sayings[1], tmp_path / "other.wav").stdout.splitlines()
    assert [line.split()[1] for line in lines[1:]] == ["heard", "missed"]


def test_it_learns_a_phrase_that_wake_takes(sayings):
    first, *scores = run("ei jarbas", "--learn", *sayings).stdout.splitlines()
    assert Phrase(first).name == "ei jarbas" and all("heard" in line for line in scores)
