import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront.lab.evaluation.foreground.test_sets import CONDITIONS, SCENES, Simulator
from streamfront_clients.cli import app


@pytest.fixture(scope="module")
def few(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for pattern in "read-speech/test/*-000[01].flac", "rooms/*binaural_meeting_0_0*", "noise/test/city*":
        for path in data.glob(pattern):
            (link := folder / path.relative_to(data)).parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(path)
    return folder


def test_a_dialogue_has_the_levels_of_its_scene(few):
    levels = {True: [], False: []}
    for dialogue in Simulator.of(few).dialogues(
        SCENES["Person 12 dB down"], CONDITIONS["quiet"], 4, np.random.default_rng(0)
    ):
        first, *later = (dialogue.samples[160 * t.start : 160 * t.end].std() for t in (dialogue.first, *dialogue.turns))
        for turn, level in zip(dialogue.turns, later, strict=True):
            levels[turn.person].append(20 * np.log10(level / first))
    assert [np.mean(levels[True]), np.mean(levels[False])] == pytest.approx([-12, -5], abs=1.5)


def test_the_command_shows_the_second_edition_ahead_of_the_first(few):
    assert ", ".join(CONDITIONS) in " ".join(CliRunner().invoke(app, ["evaluate", "foreground", "-h"]).stdout.split())
    arguments = ["evaluate", "foreground", str(few), "--no-peers", "--dialogues", "5", "--only", "word"]
    lines = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.splitlines()
    second, first = (
        np.array([cell.split(",") for cell in line.split("|")[2:-1]], float).mean(0) for line in lines[4:6]
    )
    assert second[0] > 80 and second[1] < 25 and first[1] > 60
