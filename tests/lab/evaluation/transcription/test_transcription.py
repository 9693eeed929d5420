import shutil

import pytest
from typer.testing import CliRunner

from streamfront import StreamfrontError
from streamfront.lab.evaluation.transcription.wer import Whisper, word_errors
from streamfront_clients.cli import app
from tests.support import needs


@pytest.mark.parametrize(
    ("said", "heard", "errors"), [("abc", "abc", 0), ("abc", "", 3), ("", "ab", 2), ("kitten", "sitting", 3)]
)
def test_word_errors_is_the_edit_distance(said, heard, errors):
    assert word_errors(said, heard) == errors


def test_a_folder_that_holds_no_model_is_named(tmp_path):
    needs.module("transformers")
    with pytest.raises(StreamfrontError, match="cannot load the Whisper model"):
        Whisper(str(tmp_path))


def test_whisper_understands_our_features_until_noise_drowns_them(data, tmp_path):
    needs.module("transformers")
    for name in ("transcripts.txt", "1688-142285-0002.flac"):
        shutil.copy(data / "read-speech/test" / name, tmp_path)
    done = CliRunner().invoke(app, ["evaluate", "whisper", str(tmp_path), str(data / "noise/test"), "--snr=-25"])
    rows = [line.split("|")[1:-1] for line in done.stdout.splitlines() if line.startswith("| whisper")]
    assert [name.strip() for name, *_ in rows] == ["whisper", "whisper-enhanced"], done.output
    assert all(float(clean.split()[0]) < 25 < float(noisy.split()[0]) for _, clean, noisy in rows)
