"""`streamfront evaluate phrases`, on a few sayings and a minute of talk."""

import pytest
import soundfile
from typer.testing import CliRunner

from streamfront.audio import read_mono
from streamfront.lab.corpus.public import layout
from streamfront_clients.cli import app
from tests.support import needs
from tests.wake.recordings import HEY_JARVIS, RATE


@pytest.fixture
def folder(data, tmp_path):
    for path in data.iterdir():
        if path.name != "public":
            (tmp_path / path.name).symlink_to(path)
    for kind, name in ("phrases", "own/hey_jarvis"), ("talk", "read"):
        (layout.folder_of(tmp_path, "test", kind) / name).mkdir(parents=True)
        (layout.folder_of(tmp_path, "test", kind) / name.split("/")[0] / layout.RECORD).write_text("{}")
    for number in range(15):
        soundfile.write(
            tmp_path / f"public/test/phrases/own/hey_jarvis/me{number}.wav", HEY_JARVIS, 15_000 + 150 * number
        )
    for number, path in enumerate(sorted(data.glob("read-speech/test/*.flac"))[:5]):
        soundfile.write(tmp_path / f"public/test/talk/read/{number}.wav", read_mono(path, RATE), RATE)
    return tmp_path


def test_every_table_is_filled_and_the_plot_is_drawn(folder):
    for peer in "pvporcupine", "pocketsphinx":
        needs.module(peer)
    arguments = ["evaluate", "phrases", str(folder), "--scenes", "2", "--plot", str(folder / "plot.png")]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in printed.splitlines()]
    hits, false_wakes = (row for row in rows if row[:1] == ["hey jarvis"])
    assert hits[1:3] == ["2", "100.0"] and false_wakes[1:3] == ["0.00", "-"]
    assert ["The same person", "1", "0", "100.0"] in rows and ["Only in its own reply", "0.0"] in rows
    assert (folder / "plot.png").stat().st_size > 10_000
