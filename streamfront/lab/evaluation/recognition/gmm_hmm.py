"""A whole-word GMM-HMM recogniser: silence, one word, silence.

hmmlearn finds the paths. Its model classes spend most of their time in Python, per state and per
sequence, and cannot share a silence state or floor a variance, so the densities are our own.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from streamfront.core.settings import Settings
from streamfront.errors import needs_extra
from streamfront.lab.evaluation.recognition.front_ends import MARGIN_MS
from streamfront.lab.evaluation.recognition.mixtures import Mixtures, States, Values

with needs_extra("evaluate"):
    from hmmlearn._hmmc import viterbi

SILENCE = 0
_PASSES = 3  # alignments for each size of mixture


class Topology(Settings):
    """The recogniser's settings. The defaults were chosen for `mfcc`, on held-out digits in noise."""

    states: int = Field(default=10, ge=1, le=40)
    splits: int = Field(default=2, ge=0, le=5)
    """How often each state's Gaussians are doubled."""
    variance_floor: float = Field(default=1.0, gt=0, le=10)
    """The least variance of a Gaussian, as a share of the variance over all training frames."""
    margin_ms: float = Field(default=MARGIN_MS, ge=0, le=250)
    """How much of the pause on each side comes with a word."""


class Recogniser(Mixtures):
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
        super().__init__(frames, own.size + 1, topology.variance_floor)
        moments = self._moments(frames)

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

    def _flat_start(self, word: int, length: int) -> States:
        return self.chains[word][np.arange(length) * self.chains.shape[1] // length]

    def _align(self, word: int, moments: Values) -> States:
        chain = self.chains[word]
        return chain[self._best_path(word, self._densities(moments, chain))[1]]

    def _best_path(self, word: int, densities: Values) -> tuple[float, States]:
        densities = densities.astype(np.float64, order="C")
        densities[-1, :-1] = -np.inf  # a path ends in the last state
        return viterbi(self._start, self._transitions[word], densities)

    def _tabulate(self) -> None:
        super()._tabulate()
        self._start = np.eye(self.chains.shape[1])[0]
        self._transitions = [np.diag(stay) + np.diag(1 - stay[:-1], 1) for stay in self.stay[self.chains]]


def split_like(frames: Values, words: Sequence[Values]) -> list[Values]:
    """Cut rows that were computed for all the words' frames at once back into words."""
    return np.split(frames, np.cumsum([*map(len, words)])[:-1])
