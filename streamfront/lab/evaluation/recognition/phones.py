"""A small phone recogniser: monophone GMM-HMMs of three states, and a bigram model of the phones."""

import itertools
from collections.abc import Sequence

import numpy as np

from streamfront.lab.evaluation.recognition.mixtures import Mixtures, States, Values
from streamfront.native.compiler import entry_point
from streamfront.native.kernel import DoubleTable, IntRow, Table

Pronunciation = Sequence[Sequence[str]]
"""The phones of each word of a sentence."""

_STATES, _SILENCE = 3, "SIL"
_PASSES = 6, 2, 2, 2  # alignments for each size of mixture
_BIGRAM_WEIGHT = 6.0


class PhoneRecogniser(Mixtures):
    """Trained by Viterbi alignment from a flat start. A pause may come between any two words."""

    def __init__(self, examples: Sequence[Values], sentences: Sequence[Pronunciation], variance_floor: float) -> None:
        self.phones = [_SILENCE, *sorted({phone for words in sentences for word in words for phone in word})]
        super().__init__(np.concatenate(examples), _STATES * len(self.phones), variance_floor)
        chains = [self._chain(words) for words in sentences]
        usable = [(self._moments(x), chain) for x, chain in zip(examples, chains, strict=True) if len(x) > len(chain)]
        moments = np.concatenate([frames for frames, _ in usable])
        self._fit(moments, paths := [_flat_start(frames, chain) for frames, chain in usable])
        for split, passes in enumerate(_PASSES):
            if split:
                self._split()
            for _ in range(passes):
                self._fit(moments, paths := [self._align(frames, chain) for frames, chain in usable])
        counts = np.full((len(self.phones),) * 2, 0.1)
        for path in paths:
            said = path[np.diff(path // _STATES, prepend=-1) != 0] // _STATES
            np.add.at(counts, (said[:-1], said[1:]), 1)
        self._bigram = (_BIGRAM_WEIGHT * np.log(counts / counts.sum(axis=1, keepdims=True)).T).astype(np.float32, "C")

    def recognise(self, frames: Values) -> list[str]:
        """The likeliest phones."""
        densities = np.ascontiguousarray(self.densities(frames))
        origins, path = np.empty(densities.size, np.int64), np.empty(len(frames), np.int64)
        _decode()(densities, self._moves(slice(None)), self._bigram, np.empty((2, len(self.stay))), origins, path)
        entered = path[(np.diff(path, prepend=-1) != 0) & (path % _STATES == 0)] // _STATES
        return [self.phones[phone] for phone in entered if phone]

    def _chain(self, words: Pronunciation) -> States:
        phones = [_SILENCE, *itertools.chain.from_iterable((*word, _SILENCE) for word in words)]
        return (_STATES * np.array([*map(self.phones.index, phones)])[:, None] + np.arange(_STATES)).ravel()

    def _moves(self, states: States | slice) -> Values:
        return np.log([self.stay[states], 1 - self.stay[states]], dtype=np.float32)

    def _align(self, moments: Values, chain: States) -> States:
        distinct, places = np.unique(chain, return_inverse=True)
        densities = np.ascontiguousarray(self._densities(moments, distinct)[:, places])
        origins, path = np.empty(densities.size, np.int64), np.empty(len(moments), np.int64)
        _force()(densities, self._moves(chain), chain, np.empty((2, len(chain))), origins, path)
        return chain[path]


def _flat_start(moments: Values, chain: States) -> States:
    """Spread the phones over the loud part of a recording, by its first feature, and call the rest silence."""
    level = moments[:, 1]
    first, last = np.flatnonzero(level >= np.mean(np.percentile(level, [10, 90])))[[0, -1]]
    path, spoken = np.arange(len(level)) % _STATES, chain[chain >= _STATES]
    path[first : last + 1] = spoken[np.arange(last + 1 - first) * len(spoken) // (last + 1 - first)]
    return path


@entry_point
def _force(densities: Table, moves: Table, chain: IntRow, scores: DoubleTable, origins: IntRow, path: IntRow) -> None:
    """Viterbi's forced alignment: the best way along the chain, which may skip any silence."""
    count = len(chain)
    for at in range(count):
        scores[1, at] = -np.inf
    for frame in range(len(densities)):
        now, before = scores[frame % 2], scores[1 - frame % 2]
        for at in range(count):
            best, origin = before[at] + moves[0, at], at
            if at and before[at - 1] + moves[1, at - 1] > best:
                best, origin = before[at - 1] + moves[1, at - 1], at - 1
            over = at - 1 - _STATES
            if over >= 0 and chain[at - 1] == _STATES - 1 and before[over] + moves[1, over] > best:
                best, origin = before[over] + moves[1, over], over
            if not frame and at in (0, _STATES):
                best = 0.0
            now[at], origins[frame * count + at] = best + densities[frame, at], origin
    last = scores[1 - len(densities) % 2]
    at = count - 1 - (_STATES if last[count - 1 - _STATES] > last[count - 1] else 0)
    for frame in range(len(densities) - 1, -1, -1):
        path[frame], at = at, origins[frame * count + at]


@entry_point
def _decode(densities: Table, moves: Table, bigram: Table, scores: DoubleTable, origins: IntRow, path: IntRow) -> None:
    """Viterbi's search through a loop of phones. `bigram` is by the phone, and then by the one before it."""
    count = densities.shape[1]
    for state in range(count):
        scores[1, state] = 0.0 if state == _STATES - 1 else -np.inf
    for frame in range(len(densities)):
        now, before = scores[frame % 2], scores[1 - frame % 2]
        for state in range(count):
            best, origin = before[state] + moves[0, state], state
            if state % _STATES:
                if before[state - 1] + moves[1, state - 1] > best:
                    best, origin = before[state - 1] + moves[1, state - 1], state - 1
            else:
                for phone in range(len(bigram)):
                    end = phone * _STATES + _STATES - 1
                    arriving = before[end] + moves[1, end] + bigram[state // _STATES, phone]
                    if arriving > best:
                        best, origin = arriving, end
            now[state], origins[frame * count + state] = best + densities[frame, state], origin
    last, state = scores[1 - len(densities) % 2], 0
    for other in range(count):
        state = other if last[other] > last[state] else state
    for frame in range(len(densities) - 1, -1, -1):
        path[frame], state = state, origins[frame * count + state]
