"""From what a user gives as `wake` to phrases and engines."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamfront.errors import ConfigError, ModelError, unknown
from streamfront.stages.phones.search import MOST_PHRASES
from streamfront.stages.phones.spelling import spell
from streamfront.wake import microwakeword, openwakeword, tflite
from streamfront.wake.engine import WakeWordEngine
from streamfront.wake.phrase import Phrase

WakeWord = str | os.PathLike[str] | WakeWordEngine
Wake = WakeWord | Sequence[WakeWord] | None
Commands = str | Sequence[str] | None

_OPEN = "openwakeword:"
_FILE = re.compile(r"[/\\]|\.(tflite|json|onnx|ppn)$", re.IGNORECASE)

NAMES = (*microwakeword.BUILT_IN, "hey_rhasspy", *(_OPEN + name for name in openwakeword.BUILT_IN))
"""The built-in names. All but the first four are openWakeWord's."""

_SOUNDS = {
    "alexa": "AH L EH K S AH",
    "hey_jarvis": "HH EY JH AA R V AH S | HH EY JH AA R V IH S",
    "hey_mycroft": "HH EY M AY K R AO F T | HH EY M AY K R AA F T",
    "okay_nabu": "OW K EY N AA B UW",
    "hey_rhasspy": "HH EY R AE S P IY",
}


def listed(wake: Wake) -> list[str | WakeWordEngine]:
    """Each wake word once: as a `Phrase`, a built-in name, an absolute path, or an engine."""
    words = [*map(_checked, _given("wake", wake))]
    return [word for at, word in enumerate(words) if word not in words[:at]]


def listed_commands(commands: Commands) -> list[Phrase]:
    return [*dict.fromkeys(map(Phrase, _given("commands", commands)))]


def phrases_for(words: Sequence[str | WakeWordEngine]) -> list[Phrase]:
    """The phrases among what `listed` gave, and each built-in word's typed form, which listens beside its model."""
    built_in = [word.removeprefix(_OPEN) for word in words if isinstance(word, str) and word in NAMES]
    typed = [word for word in words if isinstance(word, Phrase)]
    return [*dict.fromkeys([*typed, *(Phrase(name, _SOUNDS[name]) for name in built_in)])]


def engines_for(words: Sequence[str | WakeWordEngine], sensitivity: float = 0.5) -> list[WakeWordEngine]:
    """Load the models among what `listed` gave. Those of one kind share an engine."""
    micro: list[microwakeword.Word] = []
    opened: dict[str, Path] = {}
    sources: dict[str, str] = {}
    for word in (word for word in words if isinstance(word, str) and not isinstance(word, Phrase)):
        path, name = Path(word), word.removeprefix(_OPEN) if word in NAMES else Path(word).stem
        if "," in name:
            raise ConfigError(f"{word} would be the wake word {name!r}, but commas part such names; rename the file")
        if (other := sources.setdefault(name, word)) != word and not {other, word} <= {*NAMES}:
            raise ConfigError(f"{other} and {word} would both be the wake word {name!r}; rename one")
        if word in microwakeword.BUILT_IN:
            micro.append(microwakeword.built_in(word))
        elif word in NAMES:
            opened[name] = openwakeword.built_in(name)
        elif path.suffix.lower() == ".json":
            micro.append(microwakeword.from_manifest(path))
        elif _features_of(path) == openwakeword.FEATURES:
            opened[name] = path
        elif (manifest := path.with_suffix(".json")).exists():
            micro.append(microwakeword.from_manifest(manifest)._replace(model=path))
        else:
            micro.append(microwakeword.Word(name, path))
    engines: list[WakeWordEngine] = [word for word in words if not isinstance(word, str)]
    engines += [microwakeword.MicroWakeWords(micro, sensitivity)] if micro else []
    return [*engines, openwakeword.OpenWakeWords(opened, sensitivity)] if opened else engines


def _given(option: str, words: Any) -> list[Any]:
    given = [] if words is None else [*words] if isinstance(words, list | tuple) else [words]
    if len(given) > MOST_PHRASES:
        raise ConfigError(f"{option} has {len(given)} words; the limit is {MOST_PHRASES}")
    return given


def _checked(word: object) -> str | WakeWordEngine:
    if isinstance(word, WakeWordEngine) and not isinstance(word, type):
        return word
    if not isinstance(word, str | os.PathLike):
        raise ConfigError(
            f"wake takes words, a model file, or an engine with the methods push and reset, not {type(word).__name__}"
        )
    if not isinstance(word, str) or (_FILE.search(word) and not isinstance(word, Phrase)):
        return os.path.abspath(os.path.expanduser(word))
    if (name := re.sub(r"[\s-]+", "_", word.strip().lower())) in NAMES:
        return name
    if "=" not in word and re.search("[_:]", word):
        raise ConfigError(f"{unknown('built-in wake word', word, NAMES)} (type any other phrase with spaces)")
    return Phrase(str(spell(word).for_waking()))


def _features_of(path: Path) -> int:
    """How many features a model takes at each step, which tells its kind."""
    model = tflite.Interpreter(path)
    given, giving = model.input.shape, model.output.shape
    if len(given) != 3 or given[2] not in (microwakeword.FEATURES, openwakeword.FEATURES) or np.prod(giving) != 1:
        raise ModelError(f"{path} is neither microWakeWord's nor openWakeWord's: it takes {given} and gives {giving}")
    return given[2]
