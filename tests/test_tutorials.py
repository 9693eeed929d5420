"""Each tutorial's blocks run in their order, in one folder, as a reader would run them.

The tests' own installation and server stand in for the lines that make those, and a private PulseAudio for the room.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.pulse import Pulse
from tests.test_docs import FIFTY_CHUNKS, ROOT

SET_UP = re.compile(r"^(make run|python3 -m venv \.venv|\. \.venv/bin/activate|pip install .*)$", re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "printed", "written"),
    [
        ("features", "speech_start at .*speech_end at", ["talk.npy"]),
        ("service", "speech_start at .*a request from", ["talk.npy", "cleaned.wav"]),
        ("assistant", "wake.* s: wake.* s: turn_end", ["request.wav"]),
    ],
    ids=["features", "service", "assistant"],
)
def test_it_runs_as_written(name, printed, written, server, tmp_path):
    needs.module("pymicro_wakeword"), needs.program("curl")
    (tmp_path / "clients").symlink_to(ROOT / "clients")
    page, output = (ROOT / f"docs/tutorials/{name}.md").read_text().replace(":8000", f":{server.port}"), ""
    with Pulse() as pulse:
        env = pulse.env | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}
        for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
            command = (
                ["bash", "-ec", SET_UP.sub("", code)] if language == "sh" else ["python", "-c", FIFTY_CHUNKS + code]
            )
            done = subprocess.run(
                command, env=env, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False
            )
            assert done.returncode == 0 and "warning" not in done.stderr, (code, done.stderr)
            output += done.stdout
    assert re.search(printed, output, re.DOTALL) and all((tmp_path / file).stat().st_size > 9999 for file in written)
