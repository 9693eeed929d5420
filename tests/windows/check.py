"""What a user does on Windows: `python -m pytest tests/windows/check.py`, which `make check-windows` runs under Wine.

Each command is a process of its own, and the first finds an empty cache.
"""

import ctypes
import io
import json
import os
import re
import subprocess
import sys
import time
import zlib

import httpx
import numpy as np
import pytest
import soundfile

from streamfront import Frames, clean, extract
from streamfront_clients import Client
from tests.benchmarks.timing import SAMPLE

COMMAND = sys.executable, "-m", "streamfront_clients"
BITS = "import sys, zlib, streamfront; print(zlib.crc32(streamfront.extract(sys.argv[1], 'robust-2').block))"
CTRL_C = """
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
assert windows.AttachConsole(int(sys.argv[1])) and windows.SetConsoleCtrlHandler(None, True)
assert windows.GenerateConsoleCtrlEvent(0, 0)
"""


def run(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, check=False, **options)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


@pytest.fixture
def recording(tmp_path):
    (path := tmp_path / "Zoë's 録音" / "grüße 1.wav").parent.mkdir()
    with open(SAMPLE, "rb") as file:
        path.write_bytes(file.read())
    return path


def test_fresh_and_cached_kernels_give_the_same_bits(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cäche")}
    cold, cached = (
        subprocess.run([sys.executable, "-c", BITS, SAMPLE], env=env, capture_output=True, check=True) for _ in range(2)
    )
    assert b"compiling" in cold.stderr and not cached.stderr
    assert int(cold.stdout) == int(cached.stdout) == zlib.crc32(extract(SAMPLE, "robust-2").block)


def test_pipes_carry_bytes_unchanged(recording):
    features = np.load(io.BytesIO(run("extract", "-", "-o", "-", input=recording.read_bytes())))
    assert np.array_equal(features, extract(recording)["features"])
    cleaned = np.frombuffer(run("clean", "-", input=recording.read_bytes())[44:], "<i2") / 32768
    assert np.abs(cleaned - clean(recording)).max() < 1e-4


def test_names_need_not_be_ascii(recording):
    run("clean", recording.parent, "--keep-format", "-f", "flac", "-o", folder := recording.parent.with_name("größer"))
    assert soundfile.info(folder / "grüße 1.flac").frames == soundfile.info(recording).frames
    lines = run("segment", recording.parent, "--format", "jsonl", "--clips", folder).decode().splitlines()
    assert {json.loads(line)["file"] for line in lines} == {"grüße 1"} and (folder / "grüße 1-0001.wav").exists()
    for _ in range(2):  # the second replaces the first
        run("extract", recording.parent, "-o", folder / "feats.ark", "--overwrite")
    assert (folder / "feats.scp").read_text("utf-8").startswith("grüße_1 ")


def test_the_service_streams_takes_an_upload_and_stops_at_ctrl_c(recording, tmp_path):
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # a child would inherit deafness to Ctrl-C
    with open(log := tmp_path / "log", "wb") as output:
        flags = {"stdout": output, "stderr": output, "creationflags": subprocess.CREATE_NEW_CONSOLE}
        server = subprocess.Popen([*COMMAND, "serve", "--port", "0"], **flags)
    try:
        while not (found := re.search(r"http://127\.0\.0\.1:\d+", log.read_text("utf-8"))):
            assert server.poll() is None, log.read_text("utf-8")
            time.sleep(0.2)
        audio, rate = soundfile.read(recording, dtype="float32")
        with Client(found[0], "mfcc", sample_rate=rate) as client:
            assert np.array_equal(Frames.concatenate(client.stream([audio])).block, extract(recording, "mfcc").block)
        with httpx.Client(base_url=found[0], trust_env=False, timeout=120) as http:
            answer = http.post("/v1/clean", content=recording.read_bytes())
            assert np.abs(soundfile.read(io.BytesIO(answer.content))[0] - clean(recording)).max() < 1e-4
            assert "javascript" in http.get("/web/main.js").headers["content-type"]
        subprocess.run([sys.executable, "-c", CTRL_C, str(server.pid)], check=True)
        assert (
            server.wait(30) == 0 and "stopping" in log.read_text("utf-8") and "Traceback" not in log.read_text("utf-8")
        )
    finally:
        server.kill()
