"""Linear prediction from a spectrum, and the predictor's cepstra (Garner 2018, section 4.5)."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import inline
from streamfront.native.kernel import DoubleRow, Row, Table, kernel
from streamfront.native.lanes import padded
from streamfront.native.maths import project

MAX_ORDER = 64
MAX_REFLECTION = 0.9999
_WHITE_FLOOR = 1e-6  # added to lag 0: it covers float32 rounding, so the recursion stays stable
_LEAST_ERROR = 1e-30


class LinearPrediction(Stage):
    """An all-pole fit to a non-negative spectrum. After a root compression, this is PLP.

    It writes the prediction error, then a1 to ap of A(z) = 1 + a1/z + ... + ap/z^p.
    """

    type: Literal["linear_prediction"] = "linear_prediction"
    source: Reads = "features"
    target: Writes = "features"
    order: int = Field(default=12, ge=1, le=MAX_ORDER)
    """The number of poles, p."""

    def design(self, grid: Grid, spectrum: Signal) -> Design:
        spectrum.expect("energy", "root")
        from_dc = spectrum.centres_hz is not None and spectrum.centres_hz[0] == 0
        lags = self.order + 1
        return Design(
            _predict,
            outputs=[Signal(lags, "predictor", analysis=spectrum.analysis)],
            coefficients={"cosines": lag_cosines(spectrum.width, self.order, from_dc=from_dc)},
            scratch={"correlation": lags, "taps": lags},
            cost=16 * self.order**2,
        )


def lag_cosines(bands: int, order: int, *, from_dc: bool) -> NDArray[np.float64]:
    """The matrix from a spectrum to its autocorrelation. DFT bins, `from_dc`, lie on both ends of the axis."""
    if order >= bands:
        raise ConfigError(f"order is {order}, which needs more than {bands} bands")
    if from_dc:
        angles, shares = np.linspace(0, np.pi, bands), np.r_[0.5, np.ones(bands - 2), 0.5]
    else:
        angles, shares = np.pi * (np.arange(bands) + 0.5) / bands, np.ones(bands)
    lags = np.arange(order + 1)
    cosines = np.zeros((bands, padded(len(lags))))
    cosines[:, lags] = np.cos(np.outer(angles, lags)) * shares[:, None] / shares.sum()
    return cosines


@kernel
def _predict(spectrum: Row, predictor: Row, cosines: Table, correlation: Row, taps: DoubleRow) -> None:
    fit_poles(spectrum, predictor, cosines, correlation, taps)


@inline
def fit_poles(spectrum: Row, predictor: Row, cosines: Table, correlation: Row, taps: DoubleRow) -> None:
    project(spectrum, cosines, correlation)
    error = correlation[0] * (1 + _WHITE_FLOOR) + _LEAST_ERROR
    for order in range(1, len(taps)):  # Levinson's recursion
        residual = np.float64(correlation[order])
        for i in range(1, order):
            residual += taps[i] * correlation[order - i]
        reflection = min(max(-residual / error, -MAX_REFLECTION), MAX_REFLECTION)
        for i in range(1, order // 2 + 1):
            low, high = taps[i], taps[order - i]
            taps[i], taps[order - i] = low + reflection * high, high + reflection * low
        taps[order] = reflection
        error *= 1 - reflection * reflection
    predictor[0] = max(error, _LEAST_ERROR)
    for i in range(1, len(taps)):
        predictor[i] = taps[i]


class PredictorCepstra(Stage):
    """The cepstrum of the all-pole model. The zeroth term is the log of the prediction error."""

    type: Literal["predictor_cepstra"] = "predictor_cepstra"
    source: Reads = "features"
    target: Writes = "features"
    count: int = Field(default=13, ge=1, le=MAX_ORDER + 1)
    """How many cepstral coefficients to give, the zeroth included."""

    def design(self, grid: Grid, predictor: Signal) -> Design:
        predictor.expect("predictor")
        spread = 0.8 / (1 + np.arange(self.count)) ** 1.3  # about how PLP cepstra fall off over read speech
        return Design(
            _predictor_cepstra,
            outputs=[Signal(self.count, spread=spread, analysis=predictor.analysis)],
            scratch={"weighted": self.count},
            cost=8 * self.count**2,
        )


@kernel
def _predictor_cepstra(predictor: Row, cepstra: Row, weighted: DoubleRow) -> None:
    pole_cepstra(predictor, cepstra, weighted)


@inline
def pole_cepstra(predictor: Row, cepstra: Row, weighted: DoubleRow) -> None:
    cepstra[0] = math.log(max(predictor[0], _LEAST_ERROR))
    for n in range(1, len(cepstra)):  # `weighted[n]` is n times the nth cepstrum
        value = -n * predictor[n] if n < len(predictor) else 0.0
        for k in range(max(n + 1 - len(predictor), 1), n):
            value -= weighted[k] * predictor[n - k]
        weighted[n] = value
        cepstra[n] = value / n
