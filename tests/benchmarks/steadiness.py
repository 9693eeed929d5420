"""Tails, silence, length, threads and arithmetic rate: `python -m tests.benchmarks.steadiness`."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np

from streamfront import Config, Pipeline, extract, stages
from streamfront.native.backend.passes import OPTIONS
from streamfront.native.lanes import WIDE, lane_sum, splat_wide
from tests.benchmarks import peers
from tests.benchmarks.timing import best_seconds, speech, table, use_one_core

PRESETS = ["snr-plp", "robust", "fbank", "vad", "particle"]
MINUTE = speech(60)

PEAK_MEMORY = """
import re, sys, pathlib, streamfront
from tests.benchmarks.timing import speech
pipe, chunk = streamfront.Pipeline(sys.argv[1]), speech(1)
for _ in range(int(sys.argv[2])):
    pipe.push(chunk)
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def two_threads(preset):
    """How many times as fast two streams finish on two threads as on one."""
    audio, best = speech(120), {}
    for workers in [1, 2] * 7:
        with ThreadPoolExecutor(workers) as pool:
            started = time.perf_counter()
            list(pool.map(lambda _: extract(audio, preset, sample_rate=16_000), range(2)))
            best[workers] = min(best.get(workers, np.inf), time.perf_counter() - started)
    return best[1] / best[2]


def tail(preset):
    """A 10 ms push's median time in microseconds, and its 99.9th percentile."""
    pipe, took = Pipeline(preset), []
    for chunk in peers.chunks(MINUTE, 10) * 10:
        started = time.perf_counter_ns()
        pipe.push(chunk)
        took.append(time.perf_counter_ns() - started)
    return np.percentile(took, [50, 99.9]) / 1000


def streamed(preset, audio, times=1):
    pipe, seconds = Pipeline(preset), peers.chunks(audio, 1000) * times
    return lambda: sum(len(pipe.push(second)) for second in seconds)


def peak_memory(preset, seconds):
    return int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, preset, str(seconds)]))


def row(preset, threads):
    muted = np.r_[MINUTE[:32_000], np.zeros(len(MINUTE) - 32_000, np.float32)]
    runs = {"speech": (MINUTE,), "silence": (muted,), "long": (MINUTE, 10)}
    took = best_seconds({name: partial(streamed, preset, *run) for name, run in runs.items()}, rounds=3)
    median, slowest = tail(preset)
    ratios = [took["silence"] / took["speech"], took["long"] / took["speech"]]
    memory = [peak_memory(preset, seconds) for seconds in (60, 600, 3600)]
    ratios += [memory[1] / memory[0], memory[2] / memory[0], threads]
    return f"`{preset}`", f"{slowest:.0f} / {median:.1f} µs", *(f"{ratio:.2f}" for ratio in ratios)


@numba.njit(**OPTIONS)
def multiply_adds(count, factor):
    """Nothing but independent multiply-adds, enough of them to fill the pipelines."""
    a, b, c = splat_wide(factor), splat_wide(factor + 1), splat_wide(factor + 2)
    d, e, f = splat_wide(factor + 3), splat_wide(factor + 4), splat_wide(factor + 5)
    for _ in range(count):
        a, b, c = a * factor + 1.0, b * factor + 1.0, c * factor + 1.0
        d, e, f = d * factor + 1.0, e * factor + 1.0, f * factor + 1.0
    return lane_sum(a + b + c + d + e + f)


def apgf_share_of_peak():
    count = len(MINUTE) * 32 * 5 // (6 * WIDE)  # five multiply-adds a sample and channel
    bank = Config(stages=[stages.Apgf()], outputs=["bands"])
    multiply_adds(1, 0.5)
    took = best_seconds(
        {"peak": lambda: partial(multiply_adds, count, 0.5), "bank": partial(streamed, bank, MINUTE)}, 20
    )
    return took["peak"] / took["bank"]


if __name__ == "__main__":
    threads = {preset: two_threads(preset) for preset in PRESETS}
    use_one_core()
    header = ["Preset", "p99.9 / median push", "Silence over speech", "Time at 10x length", "Memory at 10x", "At 60x"]
    table("Steadiness", [*header, "Two threads"], (row(preset, threads[preset]) for preset in PRESETS))
    print(
        f"\nThe APGF bank, with framing and checks, runs at {apgf_share_of_peak():.0%} of the peak multiply-add rate."
    )
