"""Progress bars on stderr, for the `train` and `evaluate` commands."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamfront.lab.corpus.pieces import Progress


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that draws one bar for each task."""
    from rich import console, progress

    with progress.Progress(console=console.Console(stderr=True)) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total)

        yield show
