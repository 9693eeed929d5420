"""The input features of the cleaner's network: eight at each of 192 positions in the STFT.

Up to 4 kHz a position is one bin of 25 Hz, fine enough to show harmonics, and from there to 8 kHz it pools five. Four
features come from the log power: over the stream's level, fitted to a pitch, over the noise floor, and over the last
frame. The other four are phase differences across frequency (group delay) and time (instantaneous frequency). So
neither a microphone's gain nor a frame's own phase matters. Training runs this same code.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Row, Table, WordTable
from streamfront.native.lanes import LANES, Lanes, lane_sum, load, maximum, minimum, splat, store, transpose, where_less
from streamfront.native.maths import exp, log
from streamfront.stages.analysis.fft import times
from streamfront.stages.networks.pitch import comb_tables, find_harmonics

BIN_HZ = 25
FINE, POOLED, POSITIONS = 160, 5, 192
BINS = FINE + POOLED * (POSITIONS - FINE)
FEATURES = LANES
MARGIN = 2
"""Empty positions at each end of a frame's features, where the outer bands look for neighbours."""
FRAME_FEATURES = (POSITIONS + 2 * MARGIN) * FEATURES
TRACKED = 2 * POSITIONS + 2
"""Kept between frames: each position's log floor and last log power, the log level, and a count of frames."""
PRODUCTS = 9, BINS
"""The shape of the scratch table."""

LEVEL, _FRAMES = range(2 * POSITIONS, TRACKED)
_POWER, _ACROSS_BINS, _ACROSS_FRAMES, _PEAKS, _SCORES = 0, 1, 4, 7, 8  # rows of the scratch table
_SILENCE = 1e-18
_RANGE = 1e-9  # what lies 90 dB under the level is floored, so that rounding does not show in an empty band

# Weights of a new 20 ms frame. The level follows peaks, and the floor follows valleys.
_LEVEL_UP, _LEVEL_DOWN = 0.25, 0.006
_FLOOR_UP, _FLOOR_DOWN = 0.012, 0.07


class FeatureTables(NamedTuple):
    """The coefficients of `compute_stft_features`."""

    advance: Table
    """The phase advance over one hop of a tone at the centre of each bin."""
    sieves: WordTable
    combs: WordTable


def feature_tables(hop: int, size: int) -> FeatureTables:
    """The tables for an STFT with this hop and FFT size, in samples."""
    advance = np.exp(2j * np.pi * np.arange(BINS) * hop / size)
    sieves, combs = comb_tables(np.arange(FINE, dtype=np.float64) * BIN_HZ)
    return FeatureTables(np.array([advance.real, advance.imag], np.float32), sieves, combs)


@subroutine
def compute_stft_features(
    now: Table, before: Table, tables: FeatureTables, tracked: Row, products: Table, features: Row
) -> None:
    """From this frame's spectrum and the last one's, advance `tracked` and write the features, position by position."""
    advance, sieves, combs = tables
    _multiply(now, before, advance, products)
    pool(products[:_PEAKS])
    rise, fall, least = track_level(products[_POWER], tracked)
    level, peaks = tracked[LEVEL], products[_PEAKS]
    for position in range(0, POSITIONS, LANES):
        power = log(load(products, (_POWER, position)) + least)
        floor = track_floor(tracked, position, power, rise, fall)
        store(products, (_POWER, position), power)
        store(peaks, position, clip(power - floor, 0.0, 14.0) * exp(clip(power - level, -21.0, 3.0) * 0.25) * 2.0)
    find_harmonics(peaks[:FINE], sieves, combs, products[_SCORES])
    for position in range(0, POSITIONS, LANES):
        power = load(products, (_POWER, position))
        store_features(
            features,
            position,
            (
                clip(power - level, -21.0, 3.0) * 0.25 + 2.4,
                load(peaks, position) * 0.35,
                clip(power - load(tracked, position), -6.0, 14.0) * 0.4 - 0.6,
                clip(power - load(tracked, POSITIONS + position), -6.0, 6.0) * 0.4,
                *_phase(products, _ACROSS_BINS, position, least),
                *_phase(products, _ACROSS_FRAMES, position, least),
            ),
        )
        store(tracked, POSITIONS + position, power)


@inline
def store_features(features: Row, position: int, by_feature: tuple[Lanes, ...]) -> None:
    """Write the features of a vector of positions. The first one also clears the margins."""
    by_position = transpose(by_feature)
    for i in range(LANES):
        store(features, (MARGIN + position + i) * FEATURES, by_position[i])
    for i in range(0 if position else MARGIN):
        store(features, i * FEATURES, splat(0.0))
        store(features, (MARGIN + POSITIONS + i) * FEATURES, splat(0.0))


@inline
def track_floor(tracked: Row, position: int, log_power: Lanes, rise: np.float32, fall: np.float32) -> Lanes:
    """Advance the log noise floor of a vector of positions. It falls faster than it rises."""
    floor = load(tracked, position)
    floor += (log_power - floor) * where_less(log_power, floor, fall, rise)
    store(tracked, position, floor)
    return floor


@inline
def frames_seen(tracked: Row) -> float:
    """How many frames have held more than digital silence, counted up to 1,000."""
    return max(tracked[_FRAMES], 0)


@inline
def clip(value: Lanes, lowest: float, highest: float) -> Lanes:
    return minimum(maximum(value, lowest), highest)


@inline
def _phase(products: Table, row: int, position: int, least: np.float32) -> tuple[Lanes, Lanes]:
    """A phase difference as its cosine and sine, which shrink as the two bins' powers differ."""
    scale = 2.5 / (load(products, (row + 2, position)) + least)
    return load(products, (row, position)) * scale, load(products, (row + 1, position)) * scale


@inline
def _multiply(now: Table, before: Table, advance: Table, products: Table) -> None:
    """Each bin's power, and its products with the next bin and with its past, each beside the sum of the two powers.

    The first product's phase tells when in the frame the energy lies, and the second's where in the bin.
    """
    for k in range(0, BINS, LANES):
        here = load(now, (0, k)), load(now, (1, k))
        above = load(now, (0, k + 1)), load(now, (1, k + 1))
        past = times((load(before, (0, k)), load(before, (1, k))), (load(advance, (0, k)), load(advance, (1, k))))
        power = here[0] * here[0] + here[1] * here[1]
        store(products, (_POWER, k), power)
        for row, other in ((_ACROSS_BINS, above), (_ACROSS_FRAMES, past)):
            real, imaginary = times(here, (other[0], 0.0 - other[1]))
            store(products, (row, k), real)
            store(products, (row + 1, k), imaginary)
            store(products, (row + 2, k), power + other[0] * other[0] + other[1] * other[1])


@inline
def unpool(table: Table) -> None:
    """From a column for each position to one for each bin."""
    for row in range(len(table)):
        for k in range(BINS - 1, FINE, -1):
            table[row, k] = table[row, min(FINE + (k - FINE) // POOLED, POSITIONS - 1)]


@inline
def pool(products: Table) -> None:
    """From a column for each bin to one for each position."""
    for row in range(len(products)):
        for position in range(POSITIONS - FINE):
            summed = np.float32(0)
            for i in range(POOLED):
                summed += products[row, FINE + POOLED * position + i]
            products[row, FINE + position] = summed * np.float32(1 / POOLED)


@inline
def track_level(power: Row, tracked: Row) -> tuple[np.float32, np.float32, np.float32]:
    """Track the level from 200 Hz to 4 kHz. Gives the noise floor's steps up and down, and a floor for the powers."""
    summed = splat(0.0)
    for position in range(LANES, FINE, LANES):
        summed += load(power, position)
    if lane_sum(summed) <= 1000 * _SILENCE:  # digital silence says nothing about the room
        return np.float32(0), np.float32(0), _least(tracked)
    tracked[_FRAMES] = min(frames_seen(tracked) + 1, 1000)
    early = 1 / tracked[_FRAMES]  # the first frames are simply averaged
    rising = math.log(lane_sum(summed)) - tracked[LEVEL]
    tracked[LEVEL] += rising * max(_LEVEL_UP if rising > 0 else _LEVEL_DOWN, early)
    return np.float32(max(_FLOOR_UP, early**1.5)), np.float32(max(_FLOOR_DOWN, early)), _least(tracked)


@inline
def _least(tracked: Row) -> np.float32:
    return np.float32(math.exp(min(tracked[LEVEL], 10)) * _RANGE + _SILENCE)
