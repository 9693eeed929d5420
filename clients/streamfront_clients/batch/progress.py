"""A run's progress bar."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def progress_bar(doing: str, files: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function that advances the bar by files, or fractions of one. Messages appear above the bar."""
    if not shown:
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    count = progress.MofNCompleteColumn() if files > 1 else progress.TaskProgressColumn()
    columns = (doing, progress.BarColumn(), count, progress.TimeRemainingColumn())
    console, terminal = Console(stderr=True, soft_wrap=True), sys.stderr
    with ExitStack() as stack:
        bar = stack.enter_context(progress.Progress(*columns, console=console, transient=True, redirect_stdout=False))
        for handler in logging.root.handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is terminal:
                handler.setStream(sys.stderr)  # by now, rich's stand-in
                stack.callback(handler.setStream, terminal)
        task = bar.add_task("", total=files)
        yield lambda amount: bar.advance(task, amount)
