"""The loudspeaker's gain and distortion, as a Hammerstein model: a memoryless nonlinearity ahead of the echo path.

The loudspeaker is taken to play the reference plus three basis functions of it. Their weights and the gain hold for
all frequencies, so recursive least squares (RLS) learns them within a few blocks.
"""

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, Row, Table
from streamfront.native.lanes import LANES, Lanes, lane_sum, load, maximum, splat, store
from streamfront.stages.analysis.complex_bins import dot, get, put
from streamfront.stages.analysis.fft import Complex, Fft, size_of, times
from streamfront.stages.analysis.stft import to_spectrum
from streamfront.stages.echo.kalman import EARLY

BASES = 4
"""The basis functions: x, |x|, x|x| and x³, for samples as a share of the recent peak."""
NORMAL = 2 * BASES, BASES + 1
"""The shape of the normal equations: their running sums, and then room to solve them."""

_FITTED = 240  # the bins up to 6 kHz
_FORGETTING = 0.5, 0.943  # of the gain, and of the other weights
_PRIOR = 225.0  # regularises the normal equations
_LARGEST_STEP, _LARGEST_WEIGHT = 0.2, 2.0


@subroutine
def apply_nonlinearity(
    recent: Row,
    peak: np.float32,
    emphasis: float,
    weights: Row,
    bases: Cube,
    played: Table,
    fft: Fft,
    work: Table,
    spectrum: Table,
) -> None:
    """Write the spectrum of each basis function to `bases`, and their sum, weighted by `weights`, to `played`.

    `recent` has one sample more than the FFT takes, for the pre-emphasis.
    """
    size = size_of(fft)
    for basis in range(BASES):
        for i in range(0, size, LANES):
            emphasised = _basis(basis, load(recent, i + 1), peak) - _basis(basis, load(recent, i), peak) * emphasis
            store(work, (0, i), emphasised * (0.5 / size))
        to_spectrum(work, spectrum, fft)
        for k in range(0, played.shape[1], LANES):
            new, old = get(spectrum, k), get(played, k)
            put(bases[basis], k, new)
            put(played, k, (old[0] + new[0] * weights[basis], old[1] + new[1] * weights[basis]) if basis else new)


@subroutine
def rls_update(
    path: Cube, bases: Cube, number: int, echo: Table, error: Table, bin_weights: Row, normal: Table, weights: Row
) -> None:
    """An RLS step. It moves the weights, and leaves in `weights[0]` the gain that the path needs."""
    aa = ab = ac = ad = ae = bb = bc = bd = be = cc = cd = ce = dd = de = splat(0.0)
    newer, older = bases[number % EARLY * BASES :], bases[(number + 1) % EARLY * BASES :]
    for k in range(0, min(path.shape[2], _FITTED), LANES):
        a, e, w = get(echo, k), get(error, k), load(bin_weights, k)
        b, c = _early_echo(path, newer[1], older[1], k), _early_echo(path, newer[2], older[2], k)
        d = _early_echo(path, newer[3], older[3], k)
        aa, ab, ac, ad = aa + dot(a, a) * w, ab + dot(a, b) * w, ac + dot(a, c) * w, ad + dot(a, d) * w
        bb, bc, bd = bb + dot(b, b) * w, bc + dot(b, c) * w, bd + dot(b, d) * w
        cc, cd, dd = cc + dot(c, c) * w, cd + dot(c, d) * w, dd + dot(d, d) * w
        ae, be, ce, de = ae + dot(a, e) * w, be + dot(b, e) * w, ce + dot(c, e) * w, de + dot(d, e) * w
    sums, system = (
        ((aa, ab, ac, ad, ae), (ab, bb, bc, bd, be), (ac, bc, cc, cd, ce), (ad, bd, cd, dd, de)),
        normal[BASES:],
    )
    for i in range(BASES):
        for j in range(BASES):
            forgetting = _FORGETTING[min(i, 1)] * _FORGETTING[min(j, 1)]
            # The sums are halved, since the error is half a frame.
            system[i, j] = normal[i, j] = normal[i, j] * forgetting + lane_sum(sums[i][j]) / 2
        system[i, i] = system[i, i] * 1.001 + _PRIOR
        system[i, BASES] = lane_sum(sums[i][BASES])
    _eliminate(system)
    for i in range(BASES):
        step = min(max(system[i, BASES] / system[i, i], -_LARGEST_STEP), _LARGEST_STEP)
        weights[i] = min(max((weights[i] if i else 1) + step, -_LARGEST_WEIGHT), _LARGEST_WEIGHT)


@inline
def _basis(number: int, sample: Lanes, peak: np.float32) -> Lanes:
    size = maximum(sample, 0.0 - sample)
    if number < 2:
        return size if number else sample
    size *= 1 / peak
    return sample * size if number == 2 else sample * size * size


@inline
def _early_echo(path: Cube, newer: Table, older: Table, k: int) -> Complex:
    first, second = times(get(path[0], k), get(newer, k)), times(get(path[1], k), get(older, k))
    return first[0] + second[0], first[1] + second[1]


@inline
def _eliminate(system: Table) -> None:
    """Gauss-Jordan. The system is positive definite, so it needs no pivots."""
    for i in range(BASES):
        for j in range(BASES):
            factor = system[j, i] / system[i, i] if j != i else 0
            for column in range(BASES + 1):
                system[j, column] -= factor * system[i, column]
