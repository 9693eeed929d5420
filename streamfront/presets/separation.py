"""An array's separated sources, and the search for wake words in each."""

from collections.abc import Collection

import numpy as np

from streamfront import stages as s
from streamfront.native.kernel import Table
from streamfront.presets.phones import OF_CLEANED_AUDIO, SEARCH
from streamfront.stages.array.separation import MOST_SOURCES

ACTIVITY = "array.activity"

_SOURCES = tuple(f"source{number}" for number in range(MOST_SOURCES))


def searched(microphones: int, search: s.PhraseSearch, has_engines: bool) -> tuple[list[s.Stage], list[str]]:
    """The stages that do as `search` does, for wake words alone, and the outputs that a listener needs of them."""
    stages: list[s.Stage] = [s.Separation()]
    outputs = [ACTIVITY]
    for channel, name in enumerate(_SOURCES[:microphones]):
        windows = f"{name}.cleaned.samples"
        stages.append(s.ArraySynthesis(source="array.sources", channel=channel, target=windows, audio=audio_of(name)))
        outputs += [audio_of(name)] * has_engines
        if search.wake:
            own = search.but(commands=())
            stages += [stage.apart(name) for stage in (*OF_CLEANED_AUDIO[1:], own)]
            outputs.append(_phrases_of(name))
    return stages, outputs


def sources_in(signals: Collection[str]) -> list[str]:
    """The sources whose audio is among these signals, for engines."""
    return [name for name in _SOURCES if audio_of(name) in signals]


def phrases_in(signals: Collection[str]) -> dict[str, str]:
    """The outputs of the sources' searches among these signals, by source."""
    return {name: _phrases_of(name) for name in _SOURCES if _phrases_of(name) in signals}


def rise_of(source: str, before: Table, during: Table) -> float:
    """How much more a source's activity has grown than the others', between two stretches of frames."""
    if not (len(before) and len(during)):
        return 0.0
    rises, own = during.mean(axis=0) - before.mean(axis=0), _SOURCES.index(source)
    return float(rises[own] - np.delete(rises, own).mean())


def audio_of(source: str) -> str:
    return f"{source}.audio"


def _phrases_of(source: str) -> str:
    return f"{source}.{SEARCH.target}"
