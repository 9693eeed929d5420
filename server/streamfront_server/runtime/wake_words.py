"""The wake words that a client may name: the built-in ones, and those in the operator's folder. Never a path."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from streamfront.errors import ConfigError, MissingExtraError, unknown
from streamfront.wake import choice, microwakeword, tflite

_SUFFIXES = ".tflite", ".json"  # a manifest wins over its model


class WakeWords:
    """The folder is read once. Each model in it is loaded now, so that a bad one stops the start."""

    def __init__(self, folder: Path | None) -> None:
        files = [path for suffix in _SUFFIXES for path in sorted(folder.glob(f"*{suffix}"))] if folder else []
        if folder and not files:
            raise ConfigError(f"the wake word folder {folder} holds no .tflite or .json file")
        self._own = {path.stem: str(path.absolute()) for path in files}
        for model in self._own.values():
            choice.engines_for([model])

    @property
    def available(self) -> list[str]:
        """The names whose engines are installed."""
        names = [*self._own]
        for name in choice.NAMES:
            with contextlib.suppress(MissingExtraError):
                tflite.library("pymicro_wakeword" if name in microwakeword.BUILT_IN else "pyopen_wakeword")
                names.append(name)
        return [*dict.fromkeys(names)]

    def chosen(self, names: Sequence[str] | None) -> list[str]:
        """What to give a `Listener` as `wake`."""
        names = [name.strip() for name in names or () if name.strip()]
        for name in names:
            if name not in self._own and name not in choice.NAMES:
                raise ConfigError(unknown("wake word", name, [*self._own, *choice.NAMES]))
        return [self._own.get(name, name) for name in names]
