"""The particle filter's heavy-tailed errors (Potamitis and Fakotakis, eqs. 5 and 6)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import ModelError
from streamfront.models import Model

BLOCK = 6
"""Bands in a block. The last block has the rest."""


def blocks_of(bands: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, bands)) for start in range(0, bands, size)]


@dataclass(frozen=True)
class ErrorMixture:
    """For each block of bands, a narrow and a wide Gaussian with zero mean."""

    shares: NDArray[np.float64]
    """The wide one's weight, by block."""
    covariances: NDArray[np.float64]
    """By component, band and band. Zero between blocks."""

    @classmethod
    def of(cls, model: Model, name: str, bands: int, size: int) -> ErrorMixture:
        """The model's `step` or `measurement` mixture, for blocks of this size."""
        blocks = blocks_of(bands, size)
        shares = model.array(f"{name}_shares_{size}", len(blocks), low=1e-6, high=1 - 1e-6)
        covariances = model.array(f"{name}_covariances_{size}", 2, bands, bands, low=-1e4, high=1e4)
        if any(np.linalg.eigvalsh(covariances[:, block, block]).min() < 1e-6 for block in blocks):
            raise ModelError(f"the particle model's {name} covariances are not positive definite")
        return cls(shares, covariances)

    def arrays(self, name: str, size: int) -> dict[str, NDArray[np.float64]]:
        """What `of` reads."""
        return {f"{name}_shares_{size}": self.shares, f"{name}_covariances_{size}": self.covariances}

    def roots(self, size: int) -> NDArray[np.float64]:
        """Cholesky factors, by block and component. The identity fills up a short last block."""
        roots = np.tile(np.eye(size), (len(self.shares), 2, 1, 1))
        for root, block in zip(roots, blocks_of(self.covariances.shape[1], size), strict=True):
            count = block.stop - block.start
            root[:, :count, :count] = np.linalg.cholesky(self.covariances[:, block, block])
        return roots
