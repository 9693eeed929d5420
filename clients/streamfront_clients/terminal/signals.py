"""The signals that end a command."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def orderly_signals(*, reading_a_pipe: bool) -> Iterator[threading.Event]:
    """Make SIGTERM unwind, so that no partial file stays behind.

    Ctrl-C is how one stops a recorder that feeds a pipe. There, the first only sets the event: the
    recorder gets it too and ends the input, and the output is completed. A second abandons the run.
    """
    interrupted = threading.Event()

    def finish(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous)
            if reading_a_pipe:
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, finish))
        yield interrupted
