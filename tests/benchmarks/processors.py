"""The kernels on lesser processors: `python -m tests.benchmarks.processors`.

It compiles every preset for this machine, for AVX2 alone and for a generic x86-64 (SSE2), and
compares their results and speed.
"""

import os
import pickle
import subprocess
import sys
from functools import partial

import numpy as np

from streamfront import PRESETS, extract
from tests.benchmarks import peers
from tests.benchmarks.timing import best_seconds, speech, table, use_one_core

TARGETS = {
    "this machine": {},
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"},
    "generic": {"NUMBA_CPU_NAME": "generic"},
}


def measure():
    audio = speech(20)
    values = {name: extract(audio, name, sample_rate=16_000).block for name in PRESETS}
    return values, best_seconds({name: partial(peers.whole, audio, name) for name in PRESETS}, rounds=3)


def rows():
    command = [sys.executable, "-m", __spec__.name, "--measure"]
    (values, took), *others = (
        pickle.loads(subprocess.check_output(command, env=os.environ | t)) for t in TARGETS.values()
    )
    for name in PRESETS:
        cells = [f"`{name}`"]
        for other_values, other_took in others:
            error = np.sqrt(np.mean((other_values[name] - values[name]) ** 2)) / values[name].std()
            cells += [f"{other_took[name] / took[name]:.1f}", f"{error:.0e}" if error else "0"]
        yield cells


if __name__ == "__main__":
    use_one_core()
    if "--measure" in sys.argv:
        pickle.dump(measure(), sys.stdout.buffer)
    else:
        header = ["Preset", "AVX2: time", "AVX2: difference", "Generic: time", "Generic: difference"]
        table("Against this machine's own code", header, rows())
