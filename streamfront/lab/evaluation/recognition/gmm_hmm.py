"""A whole-word GMM-HMM recogniser: silence, one word, silence.

hmmlearn finds the paths. Its model classes spend most of their time in Python, per state and per
sequence, and cannot share a silence state or floor a variance, so the densities are fitted here.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.settings import Settings
from streamfront.errors import needs_extra
from streamfront.lab.evaluation.recognition.front_ends import MARGIN_MS

with needs_extra("evaluate"):
    from hmmlearn._hmmc import viterbi

Values = NDArray[np.float32]
States = NDArray[np.int64]

SILENCE = 0
_PASSES = 3  # alignments for each size of mixture
_SPLIT = 0.2  # how far the halves of a split component move apart, in deviations, as in HTK


class Topology(Settings):
    """The recogniser's settings. The defaults were chosen for `mfcc`, on held-out digits in noise."""

    states: int = Field(default=10, ge=1, le=40)
    splits: int = Field(default=2, ge=0, le=5)
    """How often each state's Gaussians are doubled."""
    variance_floor: float = Field(default=1.0, gt=0, le=10)
    """The least variance of a Gaussian, as a share of the variance over all training frames."""
    margin_ms: float = Field(default=MARGIN_MS, ge=0, le=250)
    """How much of the pause on each side comes with a word."""


class Recogniser:
    """Left-to-right word models, trained by Viterbi alignment from a flat start.

    Each example is one word's frames, with some of the pause on both sides. `pauses` teach the silence state more.
    """

    def __init__(
        self,
        examples: Sequence[Values],
        labels: Sequence[str],
        topology: Topology | None = None,
        pauses: Sequence[Values] = (),
    ) -> None:
        self.topology = topology = topology or Topology()
        self.words = sorted(set(labels))
        own = 1 + np.arange(len(self.words) * topology.states).reshape(len(self.words), -1)
        self.chains: States = np.pad(own, [(0, 0), (1, 1)], constant_values=SILENCE)
        """For each word, the states that it passes through."""

        examples = [self._long_enough(example) for example in examples]
        frames = np.concatenate(examples)
        self.centre, self.scale = frames.mean(axis=0, dtype=float), np.maximum(frames.std(axis=0, dtype=float), 1e-9)
        moments = self._moments(frames)
        count = own.size + 1
        self.weights = np.ones((1, count))
        self.means, self.variances = np.zeros((1, count, frames.shape[1])), np.ones((1, count, frames.shape[1]))
        """By component, state and feature, for features scaled to mean 0 and variance 1."""
        self.stay = np.full(count, 0.5)

        spoken = [self.words.index(label) for label in labels]
        pieces = split_like(moments, examples)
        paths = [self._flat_start(word, len(piece)) for word, piece in zip(spoken, pieces, strict=True)]
        silent = [np.full(len(pause), SILENCE) for pause in pauses]
        moments = np.concatenate([moments, *map(self._moments, pauses)])
        self._fit(moments, paths + silent)
        for split in range(topology.splits + 1):
            if split:
                self._split()
            for _ in range(_PASSES):
                paths = [self._align(word, piece) for word, piece in zip(spoken, pieces, strict=True)]
                self._fit(moments, paths + silent)

    def recognise(self, examples: Sequence[Values]) -> list[str]:
        """The likeliest word for each example."""
        examples = [*map(self._long_enough, examples)]
        return [*map(self.decode, split_like(self.densities(np.concatenate(examples)), examples))]

    def densities(self, frames: Values) -> Values:
        """The log density of each frame, once scaled, in each state."""
        return _log_sum(self._components(self._moments(frames), slice(None)))

    def decode(self, densities: Values) -> str:
        """The likeliest word, given a log score for each frame and state from any classifier."""
        return self.words[int(np.argmax(self.word_scores(densities)))]

    def word_scores(self, densities: Values) -> list[float]:
        """The log probability of each word's best path."""
        densities = self._long_enough(densities)
        return [self._best_path(word, densities[:, chain])[0] for word, chain in enumerate(self.chains)]

    def align(self, example: Values, label: str) -> States:
        """The state of each frame of a known word."""
        path = self._align(self.words.index(label), self._moments(self._long_enough(example)))
        return path[np.linspace(0, len(path) - 1, len(example)).astype(int)]

    def _long_enough(self, frames: Values) -> Values:
        """Repeat frames until there is one for each state."""
        repeats = -(-self.chains.shape[1] // len(frames))
        return frames if repeats == 1 else np.repeat(frames, repeats, axis=0)

    def _moments(self, frames: Values) -> Values:
        """1, x and x squared. A diagonal Gaussian's log density is linear in these, and fitted from their sums."""
        scaled = ((frames - self.centre) / self.scale).astype(np.float32)
        return np.hstack([np.ones((len(frames), 1), np.float32), scaled, scaled**2])

    def _components(self, moments: Values, states: States | slice) -> Values:
        """Weighted log densities by component, frame and state."""
        return moments @ self._factors[:, :, states]

    def _flat_start(self, word: int, length: int) -> States:
        return self.chains[word][np.arange(length) * self.chains.shape[1] // length]

    def _align(self, word: int, moments: Values) -> States:
        chain = self.chains[word]
        return chain[self._best_path(word, _log_sum(self._components(moments, chain)))[1]]

    def _best_path(self, word: int, densities: Values) -> tuple[float, States]:
        densities = densities.astype(np.float64, order="C")
        densities[-1, :-1] = -np.inf  # a path ends in the last state
        return viterbi(self._start, self._transitions[word], densities)

    def _fit(self, moments: Values, paths: Sequence[States]) -> None:
        """One step of EM for each state's mixture, on the frames aligned to it."""
        states, size = np.concatenate(paths), self.means.shape[2]
        visits = np.bincount(states[np.diff(states, prepend=-1) != 0])
        self.stay = np.clip(1 - visits / np.bincount(states), 0.05, 0.95)
        for state in range(len(self.stay)):
            own = moments[states == state]
            shares = np.ones((1, len(own)), np.float32)
            if len(self.weights) > 1:
                components = self._components(own, slice(state, state + 1))[..., 0]
                shares = np.exp(components - _log_sum(components))
            sums = (shares @ own).astype(np.float64)
            counts = sums[:, :1] + 1e-3
            self.weights[:, state] = counts[:, 0] / counts.sum()
            self.means[:, state] = means = sums[:, 1 : size + 1] / counts
            self.variances[:, state] = np.maximum(sums[:, size + 1 :] / counts - means**2, self.topology.variance_floor)
        self._tabulate()

    def _split(self) -> None:
        shift = _SPLIT * np.sqrt(self.variances)
        self.means = np.concatenate([self.means - shift, self.means + shift])
        self.variances, self.weights = np.tile(self.variances, (2, 1, 1)), np.tile(self.weights / 2, (2, 1))
        self._tabulate()

    def _tabulate(self) -> None:
        means, variances = self.means, self.variances
        constant = np.log(self.weights) - 0.5 * np.sum(np.log(2 * np.pi * variances) + means**2 / variances, axis=2)
        factors = np.concatenate([constant[..., None], means / variances, -0.5 / variances], axis=2)
        self._factors = np.ascontiguousarray(factors.transpose(0, 2, 1), np.float32)
        self._start = np.eye(self.chains.shape[1])[0]
        self._transitions = [np.diag(stay) + np.diag(1 - stay[:-1], 1) for stay in self.stay[self.chains]]


def split_like(frames: Values, words: Sequence[Values]) -> list[Values]:
    """Cut rows that were computed for all the words' frames at once back into words."""
    return np.split(frames, np.cumsum([*map(len, words)])[:-1])


def _log_sum(components: Values) -> Values:
    top = components.max(axis=0)
    return top + np.log(np.exp(np.maximum(components - top, -30)).sum(axis=0))
