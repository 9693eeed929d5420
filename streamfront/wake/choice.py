"""From what a user gives as `wake` to engines."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamfront.errors import ConfigError, ModelError, unknown
from streamfront.wake import microwakeword, openwakeword, tflite
from streamfront.wake.engine import WakeWordEngine

WakeWord = str | os.PathLike[str] | WakeWordEngine
Wake = WakeWord | Sequence[WakeWord] | None

_OPEN = "openwakeword:"
_MOST_WORDS = 16

NAMES = (*microwakeword.BUILT_IN, "hey_rhasspy", *(_OPEN + name for name in openwakeword.BUILT_IN))
"""The built-in names. All but the first four are openWakeWord's."""


def listed(wake: Wake) -> list[str | WakeWordEngine]:
    """Each wake word once: as a built-in name, an absolute path, or an engine."""
    given = [] if wake is None else wake if isinstance(wake, list | tuple) else [wake]
    if len(given) > _MOST_WORDS:
        raise ConfigError(f"wake has {len(given)} words; the limit is {_MOST_WORDS}")
    words = [*map(_checked, given)]
    return [word for at, word in enumerate(words) if word not in words[:at]]


def engines_for(words: Sequence[str | WakeWordEngine]) -> list[WakeWordEngine]:
    """Load what `listed` gave. The models of one kind share an engine."""
    micro: list[microwakeword.Word] = []
    opened: dict[str, Path] = {}
    for word in (word for word in words if isinstance(word, str)):
        path, name = Path(word), word.removeprefix(_OPEN)
        if word in microwakeword.BUILT_IN:
            micro.append(microwakeword.built_in(word))
        elif word in NAMES:
            opened[name] = openwakeword.built_in(name)
        elif path.suffix.lower() == ".json":
            micro.append(microwakeword.from_manifest(path))
        elif _features_of(path) == openwakeword.FEATURES:
            opened[path.stem] = path
        elif (manifest := path.with_suffix(".json")).exists():
            micro.append(microwakeword.from_manifest(manifest)._replace(model=path))
        else:
            micro.append(microwakeword.Word(path.stem, path))
    engines: list[WakeWordEngine] = [word for word in words if not isinstance(word, str)]
    engines += [microwakeword.MicroWakeWords(micro)] if micro else []
    return [*engines, openwakeword.OpenWakeWords(opened)] if opened else engines


def _checked(word: object) -> str | WakeWordEngine:
    if isinstance(word, WakeWordEngine) and not isinstance(word, type):
        return word
    if not isinstance(word, str | os.PathLike):
        raise ConfigError(
            f"wake takes a name, a model file, or an engine with the methods push and reset, not {type(word).__name__}"
        )
    if isinstance(word, str) and (name := re.sub(r"[\s-]+", "_", word.strip().lower())) in NAMES:
        return name
    if isinstance(word, str) and not re.search(r"[./\\]", word):
        raise ConfigError(f"{unknown('wake word', word, NAMES)} (a model file's name ends in .tflite or .json)")
    return os.path.abspath(os.path.expanduser(word))


def _features_of(path: Path) -> int:
    """How many features a model takes at each step, which tells its kind."""
    model = tflite.Interpreter(path)
    given, giving = model.input.shape, model.output.shape
    if len(given) != 3 or given[2] not in (microwakeword.FEATURES, openwakeword.FEATURES) or np.prod(giving) != 1:
        raise ModelError(f"{path} is neither microWakeWord's nor openWakeWord's: it takes {given} and gives {giving}")
    return given[2]
