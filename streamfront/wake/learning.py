"""A phrase's sounds from a few sayings: the phones that explain them all best, and those that explain each."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import AudioError, ConfigError
from streamfront.pipeline import Pipeline
from streamfront.presets.phones import AS_A_LISTENER_HEARS, SUPPLIERS
from streamfront.recordings.opening import Audio, heard, open_recording
from streamfront.stages.phones.dictionary import PHONES, SILENCE, Pronunciation
from streamfront.stages.phones.network import LABELS, STEP_S, STEPPED
from streamfront.stages.phones.paths import PHONE_BONUS
from streamfront.stages.phones.search import FIELDS, PhraseSearch
from streamfront.stages.phones.spelling import MOST_PHONES, MOST_WAYS, spell, without_doubles

Way = tuple[int, ...]
Logs = NDArray[np.float32]

LEAST_SAYINGS, MOST_SAYINGS, LONGEST_S = 3, 20, 10
_RATE = 16_000
_PACES = 0.93, 1.0, 1.07  # each saying is heard as from three vocal tracts
_FLOOR, _CANDIDATE = -9.0, -4.0
_MISFIT_A_PHONE = 3.5


def learn(name: str, recordings: Sequence[Audio], options: Mapping[str, Any]) -> list[Pronunciation]:
    if not isinstance(recordings, list | tuple) or not LEAST_SAYINGS <= len(recordings) <= MOST_SAYINGS:
        raise ConfigError(f"a phrase is learned from a list of {LEAST_SAYINGS} to {MOST_SAYINGS} recordings of it")
    sayings = [_hearings(_cleaned(audio, options, n), n) for n, audio in enumerate(recordings, 1)]
    everyone = [logs for hearings in sayings for logs in hearings]
    own = [_climb(hearings, [*map(_best_path, hearings)]) for hearings in sayings]
    shared = _climb(everyone, own)
    for number, (way, hearings) in enumerate(zip(own, sayings, strict=True), 1):
        if _fits([way], hearings)[0] - _fits([shared], hearings)[0] > _MISFIT_A_PHONE * len(shared):
            raise AudioError(f"recording {number} sounds unlike the others; each must hold the phrase and nothing else")
    typed: list[Way] = []
    with suppress(ConfigError):  # it need not be English
        typed = [tuple(map(PHONES.index, way)) for way in spell(name).ways[:2]]
    least = _fits([shared], everyone)[0] - _MISFIT_A_PHONE * len(shared)
    others = [way for way in (*typed, *own) if len(way) >= 0.7 * len(shared) and _fits([way], everyone)[0] > least]
    return [tuple(PHONES[phone] for phone in way) for way in dict.fromkeys([shared, *others])][:MOST_WAYS]


def score(phrase: str, audio: Audio, number: int, *, is_command: bool) -> float:
    """How well a recording of one saying matches: 1 less the lowest sensitivity that hears it, or else 0."""
    search = PhraseSearch(sensitivity=1).but(**{"commands" if is_command else "wake": [phrase]})
    pipe = Pipeline({"stages": [*SUPPLIERS["phones"], search], "outputs": ["phrases"]}, sample_rate=_RATE)
    return float(pipe.push(_cleaned(audio, {}, number))["phrases"][:, FIELDS.index("score")].max())


def _cleaned(audio: Audio, options: Mapping[str, Any], number: int) -> NDArray[np.float32]:
    """A saying as a listener hears it, between pauses, which a recording that was trimmed lacks."""
    with open_recording(audio, options) as recording:
        blocks, options = heard(recording, options)
        pipe, parts, length = Pipeline(AS_A_LISTENER_HEARS, **options), [], 0
        for block in blocks:
            parts.append(pipe.push(block)["audio"].ravel())
            if (length := length + len(parts[-1])) > LONGEST_S * _RATE:
                raise AudioError(f"recording {number} is longer than {LONGEST_S} s; cut it to one saying")
    return np.pad(np.concatenate([*parts, pipe.flush()["audio"].ravel()]), _RATE)


def _hearings(audio: NDArray[np.float32], number: int) -> list[Logs]:
    """At each pace, the CTC head's log probabilities for the steps of the saying."""
    pipes = (Pipeline("vad", outputs=["phones.logs"], sample_rate=round(_RATE * pace)) for pace in _PACES)
    frames = (pipe.push(audio)["phones.logs"] for pipe in pipes)
    found = [np.maximum(logs[logs[:, STEPPED] > 0, :LABELS], _FLOOR) for logs in frames]
    count = len(_best_path(found[1]))
    if not 2 <= count <= MOST_PHONES:
        raise AudioError(f"recording {number} holds {count} sounds of speech, not 2 to {MOST_PHONES}")
    marks = [np.flatnonzero(logs[:, SILENCE] < -0.1) for logs in found]
    margin = round(0.1 / STEP_S)
    return [logs[max(at[0] - margin, 0) : at[-1] + margin] for logs, at in zip(found, marks, strict=True) if len(at)]


def _best_path(logs: Logs) -> Way:
    best = (logs + PHONE_BONUS * (np.arange(LABELS) != SILENCE)).argmax(axis=1)
    return without_doubles(best[best != SILENCE].tolist())


def _climb(hearings: Sequence[Logs], starts: Sequence[Way]) -> Way:
    """From the best of `starts`, add, change or drop one phone at a time, while that fits all hearings better."""
    phones = [int(n) + 1 for n in np.flatnonzero(np.concatenate(hearings)[:, 1:].max(axis=0) > _CANDIDATE)]
    ways, best = [*filter(None, starts)], None
    while (better := ways[int(_fits(ways, hearings).argmax())]) != best:
        best = better
        ways = [way for way in dict.fromkeys([best, *_edits(best, phones)]) if 0 < len(way) <= MOST_PHONES]
    return better


def _edits(way: Way, phones: Sequence[int]) -> Iterator[Way]:
    for at in range(len(way) + 1):
        yield without_doubles(way[:at] + way[at + 1 :])
        for phone in phones:
            yield from (without_doubles((*way[:at], phone, *way[at + skip :])) for skip in (0, 1))


def _fits(ways: Sequence[Way], hearings: Sequence[Logs]) -> NDArray[np.float64]:
    """For each way, the mean log likelihood of the hearings by CTC's forward algorithm, with a bonus for each phone."""
    lengths, rows = np.array([*map(len, ways)]), np.arange(len(ways))
    phones = np.array([(*way, *[SILENCE] * (lengths.max() - len(way))) for way in ways])
    summed = np.zeros(len(ways))
    for logs in hearings:
        marked, blank = np.zeros((2, len(ways), phones.shape[1] + 1))
        blank[:, 0] = 1
        for step in np.exp(logs - logs.max(axis=1, keepdims=True)):
            either = marked + blank
            marked[:, 1:] = (marked[:, 1:] + either[:, :-1]) * step[phones]
            blank = either * step[SILENCE]
        summed += np.log((marked + blank)[rows, lengths] + 1e-300)
    return summed / len(hearings) + PHONE_BONUS * lengths
