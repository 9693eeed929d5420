"""The errors that streamfront raises. Each message names the cause."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class StreamfrontError(Exception):
    """Base of every error that streamfront raises on purpose."""


class ConfigError(StreamfrontError, ValueError):
    """A preset, config or stream setting cannot be used."""


class AudioError(StreamfrontError, ValueError):
    """A chunk or file is not usable audio. The stream is as it was before the call."""


class StreamError(StreamfrontError, RuntimeError):
    """The stream cannot do this now, as when audio is pushed after `flush`."""


class SnapshotError(StreamfrontError, ValueError):
    """The bytes are not a snapshot that this version can restore."""


class ModelError(ConfigError):
    """A model file is damaged, or does not fit the pipeline."""


class MissingExtraError(StreamfrontError, ImportError):
    """A package that this feature needs is not installed."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that an extra provides, so that a missing one says what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'this needs {error.name}; in a clone of streamfront, run: pip install ".[{extra}]"', name=error.name
        ) from None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The error message for an unknown `name`, which suggests the nearest known one or else lists them all."""
    choices = sorted(known)
    shown = str(name)[:80]
    nearest = difflib.get_close_matches(shown.lower(), choices, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {what} {shown!r}; {hint}"


def printable(text: str) -> str:
    r"""`text` with escapes for what would break a line, steer a terminal or not encode.

    >>> print(printable("録音\n\x1b[2J.wav"))
    録音\n\x1b[2J.wav
    """
    unsafe = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(unsafe, lambda found: ascii(found[0])[1:-1], text)
