"""What must hold from one process to the next."""

import os
import subprocess
import sys

import pytest

FORKING = """
import os, signal, sys, threading, time
import numpy as np
from streamfront.audio.resample import resample

thread = threading.Thread(target=resample, args=(np.zeros(99), 8000, 16_000))
thread.start()
while "numba" not in sys.modules:
    time.sleep(0.001)
if not os.fork():
    signal.alarm(60)
    os._exit(len(resample(np.zeros(21), 8000, 16_000)))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
BITS = """
import sys, zlib
import numpy as np
from streamfront import extract

features = extract(np.sin(np.arange(16_000) ** 1.5), "cochleagram", sample_rate=16_000, outputs=["snr_db"])
print(zlib.crc32(features.block), "numba" in sys.modules)
"""


def printed(source, cache):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, "-c", source], env=env, capture_output=True, text=True, check=True).stdout


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_compiles_gives_a_child_that_works(tmp_path):
    assert printed(FORKING, tmp_path) == "42\n"


def test_fresh_and_cached_kernels_give_the_same_bits(tmp_path):
    (fresh, compiled), (cached, compiled_again) = (printed(BITS, tmp_path).split() for _ in range(2))
    assert fresh == cached and (compiled, compiled_again) == ("True", "False")


def test_a_32_bit_python_is_told_so(tmp_path):
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        printed("import sys; sys.maxsize = 2**31 - 1; import streamfront", tmp_path)
    assert "needs a 64-bit Python" in refusal.value.stderr
