"""A run's dealings with the terminal: the progress bar, and the signals that end it."""

from __future__ import annotations

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def progress_bar(files: int, *, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function that advances the bar by files, or fractions of one. Messages appear above the bar."""
    if not shown:
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    count = progress.MofNCompleteColumn() if files > 1 else progress.TaskProgressColumn()
    columns = ("Extracting", progress.BarColumn(), count, progress.TimeRemainingColumn())
    console, terminal = Console(stderr=True, soft_wrap=True), sys.stderr
    with ExitStack() as stack:
        bar = stack.enter_context(progress.Progress(*columns, console=console, transient=True, redirect_stdout=False))
        for handler in logging.root.handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is terminal:
                handler.setStream(sys.stderr)  # by now, rich's stand-in
                stack.callback(handler.setStream, terminal)
        task = bar.add_task("", total=files)
        yield lambda amount: bar.advance(task, amount)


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
