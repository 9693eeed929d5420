"""The front-ends of Szymanski and Bouchard (2005): every row of Table 1, on the paper's 20 ms frames."""

from typing import Literal

from streamfront import stages as s
from streamfront.core.config import Config

Method = Literal["cfd", "acfd"]

_SPECTRUM = s.Spectrum(preemphasis=0)
_AS_PUBLISHED = s.CombCascade()


def lpc() -> Config:
    """The row LPC: 12 predictor coefficients."""
    return _framed(_SPECTRUM, s.LinearPrediction(source="power"), s.DropLevel())


def plp_lpc() -> Config:
    """The row PLP+LPC: 12 predictor coefficients of the loudness in critical bands."""
    bands = s.CriticalBands(subbands_hz=((50, 3950),), channels=17)
    return _framed(_SPECTRUM, bands, s.Compress(source=bands.target), s.Loudness(), s.LinearPrediction(), s.DropLevel())


def mfcc(*, normalised: bool = False) -> Config:
    """The rows MFCC and, `normalised`, MFCC+CMS+CN: cepstra 1 to 7 of 30 mel bands."""
    cepstra = _SPECTRUM, s.Mel(bands=30), s.Compress(), s.Cepstra(count=8), s.DropLevel()
    return _framed(*cepstra, s.Normalise()) if normalised else _framed(*cepstra)


def spectral_entropy() -> Config:
    """The row SENT+D: the entropy in five groups of mel bands, and its deltas.

    The paper does not say how its bands are spaced. Equal bands of DFT bins make far more errors.
    """
    return _framed(_SPECTRUM, s.Mel(bands=30), s.SpectralEntropy(source="bands"), s.Deltas(order=1))


def comb_gains(method: Method = "cfd") -> Config:
    """The rows CFD and ACFD: the gains of the first 12 combs."""
    return _framed(s.Comb(method=method))


def comb_lpc(method: Method = "cfd", cascade: s.CombCascade = _AS_PUBLISHED) -> Config:
    """The rows CFD+LPC and ACFD+LPC: 12 predictor coefficients of the cascade spectrum."""
    return _framed(*_cascade_predictor(method, cascade), s.DropLevel())


def comb_lsf(method: Method = "cfd", cascade: s.CombCascade = _AS_PUBLISHED) -> Config:
    """The rows CFD+LSF and ACFD+LSF: that predictor's 12 line spectral frequencies."""
    return _framed(*_cascade_predictor(method, cascade), s.LineSpectralFrequencies())


def _cascade_predictor(method: Method, cascade: s.CombCascade) -> tuple[s.Stage, ...]:
    return s.Comb(method=method, delays=0), cascade, s.LinearPrediction()


def _framed(*stages: s.Stage) -> Config:
    return Config(window_ms=20, stages=stages)


PRESETS = {
    "cfd": comb_gains().but(description="The gains of 12 comb filters"),
    "cfd-lsf": comb_lsf(cascade=s.CombCascade(oversampling=2, first_order=True)).but(
        description="12 line spectral frequencies of the comb filters' cascade"
    ),
}
