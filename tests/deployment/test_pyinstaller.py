"""A program frozen by PyInstaller. The build and its first start take minutes, so they run only with FROZEN=1."""

import os
import runpy
import subprocess
import sys
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import streamfront
from streamfront import extract, models
from tests.benchmarks.timing import SAMPLE
from tests.server.talk import END, http, talk, talking
from tests.support import needs
from tests.support.serving import Server

ROOT = Path(streamfront.__file__).parents[1]
PROGRAM = """
import multiprocessing
from streamfront_clients.cli import main

multiprocessing.freeze_support()
main()
"""


@pytest.fixture(scope="module")
def hooks():
    """The folder that PyInstaller is led to."""
    needs.module("PyInstaller")
    points = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    [folder] = EntryPoint("hook-dirs", points["pyinstaller40"]["hook-dirs"], "pyinstaller40").load()()
    return Path(folder)


def test_the_hook_collects_every_model(hooks):
    collected = {Path(source) for source, _ in runpy.run_path(hooks / "hook-streamfront.py")["datas"]}
    assert collected == {*models.SHIPPED.rglob("*.npz"), *models.SHIPPED.parent.rglob("*.pyi")}


@pytest.mark.skipif(not os.environ.get("FROZEN"), reason="takes minutes; set FROZEN=1")
def test_a_frozen_program_extracts_and_serves_and_compiles_only_once(hooks, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    paths = [f"--paths={ROOT / part}" for part in (".", "server", "clients")]
    build = [sys.executable, "-m", "PyInstaller", "--onefile", f"--additional-hooks-dir={hooks}", *paths, "program.py"]
    subprocess.run([*build, "--exclude-module=matplotlib", "--exclude-module=scipy"], cwd=tmp_path, check=True)
    program, env = tmp_path / "dist/program", {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": ""}

    for folder, is_first in ((tmp_path, True), (tmp_path / "dist", False)):
        command = [program, "extract", SAMPLE, "-p", "vad", "-o", "speech.npy"]
        done = subprocess.run(command, cwd=folder, env=os.environ | env, capture_output=True, text=True)
        assert (done.returncode, "compiling" in done.stderr) == (0, is_first), done.stderr
        np.testing.assert_array_equal(
            np.load(folder / "speech.npy"), extract(SAMPLE, "vad", sample_rate=16_000)["speech"]
        )

    with Server("--workers", 2, command=[program, "serve"], env=env) as server:
        talk(server, talking().tobytes(), END, preset="robust").assert_gives(
            extract(talking(), "robust", sample_rate=16_000)
        )
        assert http.get(f"{server.url}/web/main.js").status_code == 200
        assert "Traceback" not in server.log
