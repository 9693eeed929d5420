"""From process start to the first frame, with and without the compile cache: `python -m tests.benchmarks.startup`."""

import os
import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import SAMPLE, table, use_one_core


def first_frame(preset, cache):
    command = [
        sys.executable,
        "-m",
        "streamfront_clients",
        "extract",
        SAMPLE,
        "-p",
        preset,
        "--format",
        "npy",
        "-o",
        "-",
    ]
    started = time.perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
    return time.perf_counter() - started


def row(preset):
    with tempfile.TemporaryDirectory() as cache:
        cold = first_frame(preset, cache)
        return f"`{preset}`", f"{cold:.1f}", f"{min(first_frame(preset, cache) for _ in range(3)):.2f}"


if __name__ == "__main__":
    use_one_core()
    presets = sys.argv[1:] or ["snr-plp", "fbank", "robust"]
    table("Seconds for `streamfront extract` on a short file", ["Preset", "No cache", "Warm cache"], map(row, presets))
