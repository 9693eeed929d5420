"""Users' kernels, each in a process of its own: what is compiled, what is kept, and that nothing runs stale."""

import os
import subprocess
import sys

import pytest

STAGE = """
import sys
from typing import Literal
from streamfront import extract, stages as s
import helper

class Answer(s.Stage):
    type: Literal["answer"] = "answer"
    target: s.Writes = "features"
    def design(self, grid):
        return s.Design(step, outputs=[s.Signal()])

@s.kernel
def step(row: s.Row) -> None:
    row[0] = helper.answer()

print(extract(bytes(800), {"stages": [Answer()]}, sample_rate=16_000)["features"], "numba" in sys.modules)
"""
INLINE = "from streamfront.native.compiler import inline\n@inline\ndef answer(): return {}\n"
JITTED = "import numba, os\nANSWER = int(os.environ['ANSWER'])\n@numba.njit\ndef answer(): return ANSWER\n"


@pytest.fixture
def start(tmp_path):
    """Runs a program with a kernel of its own, whose helper in another file gives `answer`. Gives what it said."""
    (tmp_path / "program.py").write_text(STAGE)

    def run(answer, helper=INLINE, program=("program.py",), **environment):
        (tmp_path / "helper.py").write_text(helper.format(answer))
        env = os.environ | {"ANSWER": str(answer), "NUMBA_CACHE_DIR": ""} | environment
        done = subprocess.run([sys.executable, "-B", *program], capture_output=True, text=True, env=env, cwd=tmp_path)
        assert done.stdout.startswith(f"[{answer}.]"), done.stderr
        return done.stderr + ("numba was imported" if "True" in done.stdout else "")

    return run


def test_it_says_when_it_compiles_needs_no_numba_afterwards_and_notices_an_edited_helper(start):
    assert start(1).count("compiling its kernels") == 1
    assert start(1) == ""
    assert "compiling its kernels" in start(22)


def test_a_kernel_with_no_file_is_kept_and_follows_the_global_that_its_jitted_helper_reads(start, tmp_path):
    def run(answer):
        return start(answer, JITTED, ("-c", STAGE), XDG_CACHE_HOME=str(tmp_path))

    assert "compiling" in run(1)
    assert "compiling" not in run(1)
    assert "compiling" in run(2)


def test_a_function_that_lives_in_numba_is_found_again(start):
    helper = "import math, random\n" + INLINE.replace("{}", "math.gamma(4.0 + 0 * int(random.random()))")
    assert "compiling" in start(6, helper)
    assert start(6, helper) == "numba was imported"


def test_with_nowhere_to_write_it_runs_and_says_once_how_to_keep_the_cache(start, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the way stops root too, which permissions would not
    nowhere = str(tmp_path / "__pycache__/home")
    assert start(3, HOME=nowhere, XDG_CACHE_HOME=nowhere).count("NUMBA_CACHE_DIR") == 1
