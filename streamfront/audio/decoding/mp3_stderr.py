"""Silence libsndfile's MP3 decoder, which prints its complaints and has no switch that we can reach.

It prints through the C library's `stderr`, which glibc and macOS let a program point elsewhere. The descriptor is
left alone, so Python's `sys.stderr`, and every log that other threads write there, carry on.
"""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_restore: list[int | None] = []  # one entry for each call in progress; the first is the true stream


@contextmanager
def hushed() -> Iterator[None]:
    stream, nowhere = _streams()
    with _lock:
        _restore.append(stream.value)
        stream.value = nowhere
    try:
        yield
    finally:
        with _lock:
            stream.value = _restore.pop()


@functools.cache
def _streams() -> tuple[ctypes.c_void_p, int | None]:
    """The variable `stderr` and a stream that leads nowhere; on other systems, a variable that nothing reads."""
    if os.name == "posix":
        libc = ctypes.CDLL(None)
        libc.fopen.restype = ctypes.c_void_p
        name = "__stderrp" if sys.platform == "darwin" else "stderr" if hasattr(libc, "gnu_get_libc_version") else None
        if name and (nowhere := libc.fopen(os.devnull.encode(), b"we")):
            return ctypes.c_void_p.in_dll(libc, name), nowhere
    return ctypes.c_void_p(), None
