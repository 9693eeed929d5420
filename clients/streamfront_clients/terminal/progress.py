"""Progress on stderr, for the `train` and `evaluate` commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A function that takes a task's name, how much is done and its total. Without a terminal, it prints each name."""
    from rich import console, markup, progress

    stderr = console.Console(stderr=True)
    with progress.Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(markup.escape(task))
                if not stderr.is_terminal:
                    stderr.out(task)
            bars.update(tasks[task], completed=done, total=total, visible=done < total)

        yield show
