"""SOAP (Vyas and others 2024): Adam, run in the eigenbases of each matrix's gradient covariances.

Neighbouring bands move together, which slows plain Adam far more than the rotations cost.
"""

from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.92, 0.99
_REFRESH_STEPS = 20


class Soap:
    """The optimiser of one matrix, taken as blocks of `rows` rows.

    Once under way, it adds to its covariances only `every` so many steps, and finds the bases as much less often.
    """

    def __init__(self, matrix: Tensor, rows: int, every: int = 1) -> None:
        self._matrix, self._every, self._steps = matrix, every, 0
        self._mean, self._square = torch.zeros(2, len(matrix) // rows, rows, matrix.shape[1])
        self._covariances = [torch.zeros(len(self._mean), size, size) for size in self._mean.shape[1:]]
        self._bases: list[Tensor] = []

    @torch.no_grad()
    def step(self, rate: float, decay: float) -> None:
        assert self._matrix.grad is not None
        gradient = self._matrix.grad.view_as(self._mean)
        if self._steps < _REFRESH_STEPS or self._steps % self._every == 0:
            products = gradient @ gradient.mT, gradient.mT @ gradient
            for covariance, product in zip(self._covariances, products, strict=True):
                covariance.lerp_(product, 1 - _MEMORY**self._every)
        if self._steps < _REFRESH_STEPS or self._steps % (_REFRESH_STEPS * self._every) == 0:
            self._refresh()
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._square.lerp_((left.mT @ gradient @ right).square(), 1 - _MEMORY)
        spread = (self._square / (1 - _MEMORY**self._steps)).sqrt() + 1e-9
        update = left @ (left.mT @ self._mean @ right / spread) @ right.mT
        self._matrix.mul_(1 - rate * decay).sub_(update.view_as(self._matrix), alpha=rate)

    def state_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_matrix"}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def _refresh(self) -> None:
        """Find the bases anew, and carry the squared gradients over into them."""
        old, self._bases = self._bases, [torch.linalg.eigh(c.double())[1].float() for c in self._covariances]
        if old:
            left, right = ((new.mT @ before).square() for new, before in zip(self._bases, old, strict=True))
            self._square = left @ self._square @ right.mT
