"""The output densities of an HMM: a Gaussian mixture with diagonal covariances for each state."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float32]
States = NDArray[np.int64]

_SPLIT = 0.2  # how far the halves of a split component move apart, in deviations, as in HTK


class Mixtures:
    """Each of `count` states starts with one Gaussian. `variance_floor` is a share of the variance of `frames`."""

    def __init__(self, frames: Values, count: int, variance_floor: float) -> None:
        self.centre, self.scale = frames.mean(axis=0, dtype=float), np.maximum(frames.std(axis=0, dtype=float), 1e-9)
        self.weights, self._variance_floor = np.ones((1, count)), variance_floor
        self.means, self.variances = np.zeros((1, count, frames.shape[1])), np.ones((1, count, frames.shape[1]))
        """By component, state and feature, for features scaled to mean 0 and variance 1."""
        self.stay = np.full(count, 0.5)

    def densities(self, frames: Values) -> Values:
        """The log density of each frame, once scaled, in each state."""
        return self._densities(self._moments(frames), slice(None))

    def _densities(self, moments: Values, states: States | slice) -> Values:
        return _log_sum(self._components(moments, states))

    def _moments(self, frames: Values) -> Values:
        """1, x and x squared. A diagonal Gaussian's log density is linear in these, and fitted from their sums."""
        scaled = ((frames - self.centre) / self.scale).astype(np.float32)
        return np.hstack([np.ones((len(frames), 1), np.float32), scaled, scaled**2])

    def _components(self, moments: Values, states: States | slice) -> Values:
        """Weighted log densities by component, frame and state."""
        return moments @ self._factors[:, :, states]

    def _fit(self, moments: Values, paths: Sequence[States]) -> None:
        """One step of EM for each state's mixture, on the frames aligned to it."""
        states, size = np.concatenate(paths), self.means.shape[2]
        visits = np.bincount(states[np.diff(states, prepend=-1) != 0], minlength=len(self.stay))
        self.stay = np.clip(1 - visits / np.bincount(states, minlength=len(self.stay)).clip(1), 0.05, 0.95)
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
            self.variances[:, state] = np.maximum(sums[:, size + 1 :] / counts - means**2, self._variance_floor)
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


def _log_sum(components: Values) -> Values:
    top = components.max(axis=0)
    return top + np.log(np.exp(np.maximum(components - top, -30)).sum(axis=0))
