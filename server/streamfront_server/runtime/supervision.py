"""Several workers under one parent. However the parent ends, no worker and no file of theirs stays behind."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import uvicorn
from uvicorn.supervisors import Multiprocess

from streamfront_server.runtime.logs import note
from streamfront_server.runtime.metrics import SHARED_FOLDER

_PREFIX = "streamfront-metrics-"
_CLAIM = "claim"


def supervise(config: uvicorn.Config, listener: socket.socket) -> None:
    """Run the workers, and replace any that dies, until SIGTERM or Ctrl-C."""
    with metrics_folder() as folder:
        os.environ[SHARED_FOLDER] = str(folder)
        Multiprocess(config, sockets=[listener]).run()


@contextlib.contextmanager
def following_parent() -> Iterator[None]:
    """Wrap a worker's start. Once its parent has gone, the worker stops as it would on SIGTERM."""
    parent = multiprocessing.parent_process()
    assert parent, "only a worker has a parent"

    def follow() -> None:
        parent.join()
        note("orphaned")
        shutil.rmtree(os.environ[SHARED_FOLDER], ignore_errors=True)
        signal.raise_signal(signal.SIGTERM)

    try:
        yield
    except FileNotFoundError:
        if parent.is_alive():
            raise
        sys.exit()  # a quicker worker has already removed the folder
    threading.Thread(target=follow, name="streamfront-parent", daemon=True).start()


@contextlib.contextmanager
def metrics_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=_PREFIX) as folder, open(Path(folder, f"{_CLAIM}.new"), "w") as file:
        with contextlib.suppress(OSError):  # not every file system has locks
            _claim(file)
        yield Path(folder)


def _claim(ours: IO[str]) -> None:
    """Lock our folder's file, and remove the folders whose file nobody locks: their servers were killed whole."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(ours, fcntl.LOCK_EX)
        folder = Path(ours.name).parent
        os.rename(ours.name, folder / _CLAIM)  # only now can another server's start see it
        for claim in folder.parent.glob(f"{_PREFIX}*/{_CLAIM}"):
            with contextlib.suppress(OSError), claim.open("r+") as theirs:
                fcntl.flock(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(claim.parent)
