import json
import shutil

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import StreamfrontError
from streamfront_clients.cli import app
from tests.support.signals import white


@pytest.fixture(autouse=True)
def folders(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("words", "noises", "empty", "silent"):
        (tmp_path / name).mkdir()
    for digit in "167":
        for take in range(15):
            shutil.copy(data / f"digits/{digit}_jackson_{take}.wav", "words")
    (tmp_path / "words/._1_jackson_0.wav").write_bytes(b"what macOS leaves in an archive")
    soundfile.write("noises/hiss.WAV", white(2, rate=44_100), 44_100)
    soundfile.write("silent/nothing.wav", np.zeros(800), 8000)


def evaluate(line):
    return CliRunner().invoke(app, ["evaluate", "recognition", *line.split()], catch_exceptions=False)


def test_it_prints_writes_and_plots_the_same_figures_with_any_number_of_workers(tmp_path):
    line = "words noises --presets mfcc --snrs 20,-20"
    result = evaluate(f"{line} --json out.json --plot out.png")
    assert result.stdout == evaluate(f"{line} --workers 1").stdout
    assert "scoring mfcc" in result.stderr
    saved = json.loads((tmp_path / "out.json").read_text())
    mild, heavy = saved["word_error"]["mfcc"]["by_condition"]
    assert (saved["version"], saved["settings"]["test_words"], heavy["noise"]) == (1, 15, "hiss")
    assert mild["percent"] < 10 < 30 < heavy["percent"]
    assert "{percent:.1f} ({low:.1f}-{high:.1f})".format(**heavy) in result.stdout
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_multi_condition_training_is_recorded():
    line = "words noises --presets mfcc --snrs 0 --multi-condition noises/hiss.WAV --json out.json"
    assert evaluate(line).exit_code == 0
    with open("out.json") as file:
        assert json.load(file)["settings"]["training"] == "multi-condition"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing noises", "missing: no such file or folder"),
        ("words empty", "empty: this folder holds no audio"),
        ("words silent", "nothing.wav is silent"),
        ("noises noises", "not named WORD_SPEAKER_TAKE"),
        ("words noises --presets mfc", "did you mean 'mfcc'"),
        ("words noises -p mfc -p mfcc", "did you mean 'mfcc'"),
        ("words noises --presets vad", "features"),
        ("words noises --snrs 5,nan", "--snrs"),
        ("words noises --variance-floor 0", "variance_floor"),
        ("words noises --json missing/out.json", "cannot write"),
        ("words noises --plot out.txt", "must end in"),
    ],
)
def test_bad_input_is_refused_by_its_cause(line, cause):
    with pytest.raises(StreamfrontError, match=cause):
        evaluate(line)
