"""The multilayer perceptron of a hybrid HMM recogniser, which gives each frame's state posteriors."""

from collections.abc import Sequence

import numpy as np

from streamfront.errors import needs_extra
from streamfront.lab.evaluation.recognition.mixtures import States, Values

with needs_extra("evaluate"):
    from sklearn.neural_network import MLPClassifier

_CONTEXT = np.array([-4, -2, 0, 2, 4])  # frames: with their windows they span about the paper's 125 ms
_HIDDEN = 128
_EPOCHS = 6


class StateClassifier:
    """One hidden layer over a few frames of context, trained on words whose frames are aligned to states."""

    def __init__(self, words: Sequence[Values], states: Sequence[States], seed: int = 0) -> None:
        frames = np.concatenate(words)
        self._centre, self._scale = frames.mean(axis=0), np.maximum(frames.std(axis=0), 1e-9)
        inputs, targets = self._inputs(words), np.concatenate(states)
        random = np.random.RandomState(seed)  # unlike a number, it gives each epoch a new order
        self._network = MLPClassifier([_HIDDEN], batch_size=256, learning_rate_init=3e-3, random_state=random)
        for _ in range(_EPOCHS):
            self._network.partial_fit(inputs, targets, classes=np.arange(targets.max() + 1))

    def posteriors(self, words: Sequence[Values]) -> Values:
        """By frame and state, for all the words' frames in turn."""
        return self._network.predict_proba(self._inputs(words))

    def _inputs(self, words: Sequence[Values]) -> Values:
        rows = []
        for word in words:
            around = np.clip(np.arange(len(word))[:, None] + _CONTEXT, 0, len(word) - 1)
            rows.append(((word - self._centre) / self._scale)[around].reshape(len(word), -1))
        return np.concatenate(rows)
