"""The wake words that a client may name: built-in ones, those in the operator's folder, and phrases. Never a path."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamfront.errors import ConfigError, MissingExtraError, unknown
from streamfront.wake import choice, microwakeword, tflite
from streamfront.wake.phrase import Phrase
from streamfront_server.runtime.logs import note

_SUFFIXES = ".tflite", ".json"  # a manifest wins over its model


class _Engine(NamedTuple):
    """Costs are in operations a second, from the CPU time that each engine takes on speech."""

    package: str
    cost: float
    cost_per_word: float


_MICRO, _OPEN = _Engine("pymicro_wakeword", 2.5e7, 1.5e7), _Engine("pyopen_wakeword", 1.15e9, 5e7)


class WakeWords:
    """The folder is read once. Each model in it is loaded now, so that a bad one stops the start."""

    def __init__(self, folder: Path | None) -> None:
        files = [path for suffix in _SUFFIXES for path in sorted(folder.glob(f"*{suffix}"))] if folder else []
        if folder and not files:
            raise ConfigError(f"the wake word folder {folder} holds no .tflite or .json file")
        self._own = {path.stem: str(path.absolute()) for path in files}
        self._engines = {name: _MICRO if name in microwakeword.BUILT_IN else _OPEN for name in choice.NAMES}
        for model in self._own.values():
            is_micro = isinstance(choice.engines_for([model])[0], microwakeword.MicroWakeWords)
            self._engines[model] = _MICRO if is_micro else _OPEN

    @functools.cached_property
    def available(self) -> list[str]:
        """The names whose engines run on this machine. The log says which do not, and why."""
        names = [*self._own]
        for engine in (_MICRO, _OPEN):
            words = [name for name in choice.NAMES if self._engines[name] is engine]
            try:
                tflite.library(engine.package)
                names += words
            except MissingExtraError as error:
                note("lacking", wake_words=words, cause=str(error))
        return [*dict.fromkeys(names)]

    def chosen(self, names: Sequence[str] | None) -> list[str]:
        """What to give a `Listener` as `wake`."""
        return [self._own.get(name) or self._word(name) for name in map(str.strip, names or ()) if name]

    def _word(self, text: str) -> str:
        [word] = choice.listed(Phrase(text) if "=" in text else text.lstrip("~"))  # which opens no file
        if not isinstance(word, Phrase) and word not in choice.NAMES:
            raise ConfigError(unknown("wake word", text, [*self._own, *choice.NAMES]))
        return word

    def cost(self, chosen: Sequence[str]) -> float:
        """That of the engines for what `chosen` gave. Phrases need none, since stages search for them."""
        engines = [self._engines[word] for word in {*chosen} if not isinstance(word, Phrase)]
        return sum(engine.cost for engine in {*engines}) + sum(engine.cost_per_word for engine in engines)
