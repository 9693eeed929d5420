"""The wake words that Home Assistant may choose from."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamfront import Phrase
from streamfront.errors import MissingExtraError
from streamfront.wake import choice, microwakeword


class WakeWord(NamedTuple):
    phrase: str
    """As Home Assistant shows it. Of the satellites that report one phrase at once, it answers only the first."""
    wake: str
    """As a listener takes it."""


def id_of(name: str) -> str:
    """Home Assistant's id for the word of a `wake` event."""
    return name.replace(" ", "_")


def given_words(wake: Sequence[str]) -> dict[str, WakeWord]:
    """By id. One that cannot be used is refused now, and not when it is chosen."""
    words = [word for word in choice.listed(wake) if isinstance(word, str)]
    choice.engines_for(words)
    return dict(map(_described, words))


def built_in_words() -> dict[str, WakeWord]:
    """By id. There are none on a platform that microWakeWord does not run on."""
    with contextlib.suppress(MissingExtraError):
        return dict(_described(microwakeword.built_in(name).name) for name in microwakeword.BUILT_IN)
    return {}


def _described(word: str) -> tuple[str, WakeWord]:
    if isinstance(word, Phrase):
        return id_of(word.name), WakeWord(word.name, word)
    name = Path(word).stem.removeprefix("openwakeword:")
    return id_of(name), WakeWord(name.replace("_", " ").title(), word)
