"""Optional dependencies, with a message that says how to get one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from streamfront.errors import StreamfrontError


class MissingExtraError(StreamfrontError, ImportError):
    """A package that this feature needs is not installed."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that an extra provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'this needs {error.name}; in a clone of streamfront, run: pip install ".[{extra}]"', name=error.name
        ) from None
