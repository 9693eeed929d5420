import os
import subprocess
import sys

import pytest

STAGE = """
from typing import Literal
from streamfront import extract, stages as s
from helper import answer

class Answer(s.Stage):
    type: Literal["answer"] = "answer"
    target: s.Writes = "features"
    def design(self, grid):
        return s.Design(step, outputs=[s.Signal()])

@s.kernel
def step(row: s.Row) -> None:
    row[0] = answer()

print(extract(bytes(800), {"stages": [Answer()]})["features"])
"""
HELPER = "from streamfront.native.compiler import inline\n@inline\ndef answer(): return {}\n"


@pytest.fixture
def start(tmp_path):
    """Runs a program with a kernel of its own, whose helper in another file gives `answer`."""
    (tmp_path / "program.py").write_text(STAGE)

    def run(answer, **environment):
        (tmp_path / "helper.py").write_text(HELPER.format(answer))
        command = [sys.executable, "-B", tmp_path / "program.py"]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
        assert done.stdout == f"[{answer}.]\n", done.stderr
        return done.stderr

    return run


def test_it_says_when_it_compiles_and_notices_an_edited_helper(start):
    assert start(1).count("compiling its kernels") == 1
    assert start(1) == ""
    assert "compiling its kernels" in start(22)


def test_with_nowhere_to_write_it_runs_and_says_once_how_to_keep_the_cache(start, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the way stops root too, which permissions would not
    nowhere = str(tmp_path / "__pycache__/home")
    assert start(3, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR="").count("NUMBA_CACHE_DIR") == 1
