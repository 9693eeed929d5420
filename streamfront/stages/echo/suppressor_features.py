"""The input features of the residual echo suppressor: eight at each position in the STFT.

They set the adaptive filter's error against the stream's level, its noise floor, the microphone, the modelled echo,
the predicted residual and the reference. All are ratios, so neither side's gain matters. Training runs this same code.
"""

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Row, Table
from streamfront.native.lanes import LANES, Lanes, lane_sum, load, maximum, splat, sqrt, store
from streamfront.native.maths import log
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate
from streamfront.stages.analysis.stft import BINS
from streamfront.stages.networks import stft_features
from streamfront.stages.networks.stft_features import POSITIONS, clip, pool, store_features, track_floor, track_level

TRACKED = stft_features.TRACKED
TRAILS = 7, POSITIONS + LANES
"""The shape of `trails`, the table of running means."""
PRODUCTS = 8, BINS

# Rows of the products. The first six have a running mean in the same row of the trails, with this weight on its past.
_ERROR, _MODEL, _REAL, _IMAGINARY, _ECHOED, _REFERENCE, _RESIDUAL, _MICROPHONE = range(8)
_LOUDEST = 6

_FORGETTING = 0.75, 0.75, 0.75, 0.75, 0.8, 0.5
_WORSE = 2.5  # the error's power over the microphone's, from which the filter is passed over
_NEGLIGIBLE = 1e-7  # the echo's power over the error's, under which nothing is suppressed


@subroutine
def fall_back(microphone: Table, error: Table) -> None:
    """Where the error is far louder than the microphone, as just after the path changed, use the microphone."""
    for k in range(0, BINS, LANES):
        if lane_sum(power_of(get(error, k))) > _WORSE * lane_sum(power_of(get(microphone, k))):
            put(error, k, get(microphone, k))


@subroutine
def compute_suppressor_features(
    microphone: Table, error: Table, powers: Row, tracked: Row, trails: Table, products: Table, features: Row
) -> bool:
    """Write a block's features, from the spectra before and after the filter and the powers that it reports.

    Says whether any echo is possible. `error` is changed, by `fall_back`.
    """
    _multiply(microphone, error, powers, products)
    fall_back(microphone, error)
    for k in range(0, BINS, LANES):
        store(products, (_ERROR, k), power_of(get(error, k)))
    pool(products)
    rise, fall, least = track_level(products[_ERROR], tracked)
    total_error = possible = played = splat(0.0)
    for position in range(0, POSITIONS, LANES):
        for row in range(len(_FORGETTING)):
            now = load(products, (row, position))
            store(trails, (row, position), now + (load(trails, (row, position)) - now) * _FORGETTING[row])
        total_error += load(products, (_ERROR, position))
        possible += load(trails, (_ECHOED, position)) + load(products, (_RESIDUAL, position))
        played += load(products, (_REFERENCE, position))
    trails[_LOUDEST, 0] = loudest = max(trails[_LOUDEST, 0] * np.float32(0.995), lane_sum(played), np.float32(1e-12))

    for position in range(0, POSITIONS, LANES):
        power = log(load(products, (_ERROR, position)) + least)
        store_features(
            features,
            position,
            (
                clip(power - tracked[stft_features.LEVEL], -21.0, 3.0) * 0.25 + 2.4,
                clip(power - track_floor(tracked, position, power, rise, fall), -6.0, 14.0) * 0.4 - 0.6,
                _log_ratio(power, load(products, (_MICROPHONE, position)), least) * 1.5 + 0.7,
                _log_ratio(power, load(products, (_MODEL, position)), least),
                _log_ratio(power, load(products, (_RESIDUAL, position)), least) - 0.6,
                _log_ratio(power, load(trails, (_ECHOED, position)), least) + 0.3,
                log(maximum(load(trails, (_REFERENCE, position)) * (1 / loudest), 1e-9)) * 0.25 + 2.8,
                _coherence(trails, position, least) * 4.0 - 1.5,
            ),
        )
    return lane_sum(possible) > _NEGLIGIBLE * lane_sum(total_error)


@inline
def _multiply(microphone: Table, error: Table, powers: Row, products: Table) -> None:
    for k in range(0, BINS, LANES):
        before, after = get(microphone, k), get(error, k)
        model = before[0] - after[0], before[1] - after[1]
        real, imaginary = times_conjugate(after, model)
        store(products, (_MICROPHONE, k), power_of(before))
        store(products, (_MODEL, k), power_of(model))
        store(products, (_REAL, k), real)
        store(products, (_IMAGINARY, k), imaginary)
        store(products, (_RESIDUAL, k), load(powers, k))
        store(products, (_ECHOED, k), load(powers, BINS + k))
        store(products, (_REFERENCE, k), load(powers, 2 * BINS + k))


@inline
def _log_ratio(log_power: Lanes, other: Lanes, least: np.float32) -> Lanes:
    return clip(log_power - log(other + least), -9.0, 9.0) * 0.33


@inline
def _coherence(trails: Table, position: int, least: np.float32) -> Lanes:
    """The coherence of the error with the modelled echo, which near-end speech lowers."""
    scale = 1.0 / (sqrt(load(trails, (_ERROR, position)) + least) * sqrt(load(trails, (_MODEL, position)) + least))
    cross = load(trails, (_REAL, position)) * scale, load(trails, (_IMAGINARY, position)) * scale
    return clip(sqrt(power_of(cross)), 0.0, 1.0)
