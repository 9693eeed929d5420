"""Timing for the benchmarks: contenders take turns on one core, and each keeps its best round."""

import os
import time
from importlib.resources import files

import numpy as np

from streamfront.audio.decoding.files import read_mono
from tests.support.signals import white

SAMPLE = str(files("streamfront_clients") / "web/sample.wav")


def use_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def best_seconds(contenders, rounds=7):
    """Time each contender. Calling one sets it up, untimed, and gives the work to time."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, prepare in contenders.items():
            work = prepare()
            started = time.thread_time()
            work()
            best[name] = min(best[name], time.thread_time() - started)
    return best


def speech(seconds):
    """The built-in sample over and over, in faint noise."""
    sample = read_mono(SAMPLE, 16_000)
    return np.resize(sample, round(16_000 * seconds)) + white(seconds, 0.003)


def table(title, header, rows):
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)
