"""The command's standard output and its messages, whatever the locale and whatever a file is called."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streamfront.audio.writers.atomic import write_errors
from streamfront.errors import printable


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


@contextmanager
def console() -> Iterator[None]:
    """Within it, log messages are single lines. Redirected output is UTF-8, and failing to write it is an error."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    if sys.stdout is sys.__stdout__ and isinstance(sys.stdout, io.TextIOWrapper):
        if not sys.stdout.isatty():
            sys.stdout = io.TextIOWrapper(io.BufferedWriter(_Output(sys.stdout.fileno(), "w", closefd=False)), "utf-8")
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        yield
    finally:
        if sys.stdout:
            sys.stdout.flush()


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(record.message)


class _Output(io.FileIO):
    """Fails once, with its name. Python's own flush at exit would report the failure again."""

    _failed = False

    def write(self, data: Any) -> int:
        if self._failed:
            return len(data)
        with write_errors("standard output"):
            try:
                return super().write(data)
            except OSError:
                self._failed = True
                raise
