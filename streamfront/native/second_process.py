"""A second process that compiles kernels into the cache, so that a first start has two cores."""

import contextlib
import subprocess
import sys

from streamfront.native import cache
from streamfront.native.compiler import Compiled
from streamfront.native.cores import usable_cores

# It ends with its input, however this process ends. What it has made is frozen, since little of that becomes garbage.
_PROGRAM = """import gc, pkgutil, sys
gc.disable()
import streamfront.native.backend.passes, streamfront.core.stage
for name in sys.stdin:
    gc.freeze()
    pkgutil.resolve_name(name.strip()).load(or_compile=True)
    print(flush=True)
    gc.collect(0)"""


class SecondProcess:
    """It is given one kernel at a time, by name."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start_early(self, typical: Compiled) -> None:
        """Start it now if this kernel is not in the cache. It imports numba while the caller does other work."""
        if usable_cores() > 1 and not typical.load(or_compile=False) and can_compile(typical):
            self._started()

    def compile(self, kernel: Compiled) -> None:
        """Wait until it has tried. Only streamfront's own kernels can be found by name."""
        function, process = kernel.__wrapped__, self._started()
        assert process.stdin and process.stdout
        if function.__module__.startswith("streamfront."):
            with contextlib.suppress(OSError):
                process.stdin.write(f"{function.__module__}:{function.__qualname__}\n".encode())
                process.stdout.readline()

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with process:
                process.kill()

    def _started(self) -> subprocess.Popen[bytes]:
        self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        return self._process


SECOND_PROCESS = SecondProcess()


def can_compile(kernel: Compiled) -> bool:
    """Whether its work could reach this process. A frozen program would only start itself again."""
    return bool(cache.writable_folder(kernel.__wrapped__)) and not getattr(sys, "frozen", False)
