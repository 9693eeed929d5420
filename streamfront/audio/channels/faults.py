"""Which channels spoil a mix, judged from one block of them at a time, at about 8 kHz.

A channel is *inverted* if adding it to the others cancels them. It is *noisy* if it holds a steady sound (static, hum
or an offset) that would drown what is said on a quieter channel, or bursts of static and no voice. It is *clipped*
if it is an overdriven copy of another. A noisy or clipped channel is left out, except while it holds a sound of its
own, which may be a second talker.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfront.native.compiler import inline
from streamfront.native.kernel import DoubleRow, DoubleTable

DoubleCube = Annotated[NDArray[np.float64], 3]

BLOCK_S = 0.02  # durations below count these blocks, and levels are powers at full scale 1
BANDS_HZ = 250, 700, 2000
"""Band 0 is the whole signal, and these are the centres of the others."""
BANDS, HISTORY = 1 + len(BANDS_HZ), 40

_CUT_HZ = 150  # keeps hum out of the bands
_TINY = 1e-14
_SPREAD, _LEAST_STEADY = 3, 20  # a steady sound stays within this ratio of its lowest power, for this long
_LOUD, _HISS_BLOCKS = 10**-2.9, 20  # a sound this loud, and unlike a voice, is known for steady sooner
_AUDIBLE, _SPEAKS_OVER, _WITNESS_BLOCKS = 10**-4.8, 8, 1500
_FAINTEST_VOWEL = 1e-8  # under `_AUDIBLE`, only a vowel is speech, and only if it is not a louder channel's crosstalk
_FIRST_PEAK, _PEAK_DECAY = 10**-2.3, 0.99  # speech is taken to be this loud, until some is heard
_DROWNS, _FAINTEST_NOISE, _NOISIER = 10**-1.8, 1e-5, 16  # against the speech's peak; at the least; against the others
_OWN_OVER, _OWN_BLOCKS, _CROSSTALK = 3, 50, 30
_CRACKLE_BLOCKS, _CRACKLE_DECAY = 25, 0.1  # longer than any fricative
_FLAT_SHARE, _CLIPPED_BLOCKS = 0.1, 500
_LAGS, _PROOF, _FAINT = 16, 5, 3e-3


class Channels(NamedTuple):
    """A value for each channel. All start at 0."""

    inverted: DoubleRow
    noisy: DoubleRow
    clipped: DoubleRow
    """For how many more blocks it counts as clipped."""
    left_out: DoubleRow
    cancelling: DoubleRow
    """The evidence that it cancels the others."""
    hissing: DoubleRow
    """For how many blocks it has been loud, steady and unlike a voice."""
    spoke: DoubleRow
    """For how many more blocks it counts as having held something to hear."""
    own_sound: DoubleRow
    """For how many more blocks it stays in the mix despite a fault."""
    flat: DoubleRow
    """The recent peak of the share of its samples that are loud and equal to the last."""
    crackling: DoubleRow
    """For how many blocks since its last vowel it alone has been loud."""
    peak: DoubleRow
    """Only the first value is used: how far the speech's recent peak is above `_FIRST_PEAK`."""


class Bands(NamedTuple):
    """A value for each channel and band."""

    power: DoubleTable
    """Smoothed over about three blocks, as are the next two."""
    others: DoubleTable
    """The power of the sum of the other channels that are in the mix."""
    shared: DoubleTable
    """The covariance with that sum."""
    floor: DoubleTable
    """The mean of the recent powers that are near the lowest."""
    steady: DoubleTable
    """The lowest of the recent powers over the highest."""
    first_memory: DoubleTable
    """Of the band's filter, as is the next."""
    second_memory: DoubleTable


def design_filters(rate: float) -> NDArray[np.float64]:
    """Each band's gain and two feedback coefficients: a one-pole high-pass, and then resonators with a Q of 1."""
    angles = 2 * np.pi * np.minimum(BANDS_HZ, 0.4 * rate) / rate
    width = np.sin(angles) / 2
    resonators = np.column_stack([width, 2 * np.cos(angles), width - 1]) / (1 + width[:, None])
    return np.vstack([[1, math.exp(-2 * np.pi * _CUT_HZ / rate), 0], resonators])


@inline
def judge(
    signals: DoubleCube, filters: DoubleTable, flags: DoubleTable, levels: DoubleCube, history: DoubleCube, block: int
) -> None:
    """Update the verdicts from the block that is in band 0 of `signals`, whose last channel is room for their sum."""
    channels = Channels(
        flags[0], flags[1], flags[2], flags[3], flags[4], flags[5], flags[6], flags[7], flags[8], flags[9], flags[10]
    )
    bands = Bands(levels[0], levels[1], levels[2], levels[3], levels[4], levels[5], levels[6])
    count, total, peak = len(signals) - 1, signals[-1], _FIRST_PEAK + channels.peak[0]
    total[:] = 0
    for c in range(count):
        _split(signals[c], filters, bands.first_memory[c], bands.second_memory[c])
        sign = weight(channels.inverted[c], channels.left_out[c])
        for b in range(1, BANDS):
            for i in range(total.shape[1]):
                total[b, i] += sign * signals[c, b, i]
    worst, loudest, has_risen = 0, 0.0, False
    for c in range(count):
        _compare(signals[c], total, channels, bands, c, peak)
        channels.flat[c] = max(_flat_share(signals[c, 0]), 0.99 * channels.flat[c])
        _track_floor(history[c], channels, bands, c, block)
        channels.crackling[c] = _crackling(channels.crackling[c], bands.power[c], bands.others[c])
        power, floor = _in_bands(bands.power[c]), _in_bands(bands.floor[c])
        speaks = power > max(_AUDIBLE, _SPEAKS_OVER * floor)
        channels.spoke[c] = _WITNESS_BLOCKS if speaks else max(channels.spoke[c] - 1, 0)
        loudest = max(loudest, power if speaks else 0)
        has_risen |= power > max(_AUDIBLE, _OWN_OVER * floor)
        worst = c if channels.cancelling[c] >= channels.cancelling[worst] - 2 else worst
    for c in range(0 if has_risen else count):
        if _is_vowel(bands.power[c], max(_FAINTEST_VOWEL, _SPEAKS_OVER * _in_bands(bands.floor[c]))):
            channels.spoke[c] = _WITNESS_BLOCKS
    if loudest:
        channels.peak[0] = max(loudest, _PEAK_DECAY * peak) - _FIRST_PEAK
    if channels.cancelling[worst] > _PROOF:
        channels.inverted[worst] = not channels.inverted[worst]
        channels.cancelling[:] = 0
    for c in range(count):
        _decide(signals[c, 0], channels, bands, c, max(_DROWNS * peak, _FAINTEST_NOISE), block)


@inline
def weight(inverted: float, left_out: float) -> float:
    return 0.0 if left_out else -1.0 if inverted else 1.0


@inline
def _in_bands(values: DoubleRow) -> float:
    return float(values[1] + values[2] + values[3])


@inline
def _is_vowel(power: DoubleRow, least: float) -> bool:
    return bool(power[1] + power[2] > max(0.5 * power[0], least))


@inline
def _split(signal: DoubleTable, filters: DoubleTable, first: DoubleRow, second: DoubleRow) -> None:
    for i in range(signal.shape[1]):
        cut = signal[0, i] + first[0]
        first[0] = filters[0, 1] * cut - signal[0, i]
        for b in range(1, BANDS):
            signal[b, i] = out = filters[b, 0] * cut + first[b]
            first[b], second[b] = filters[b, 1] * out + second[b], filters[b, 2] * out - filters[b, 0] * cut


@inline
def _compare(signal: DoubleTable, total: DoubleTable, channels: Channels, bands: Bands, c: int, peak: float) -> None:
    """Measure a channel against the others, and add to the evidence that it cancels them, by Page's CUSUM test."""
    sign, length = weight(channels.inverted[c], channels.left_out[c]), signal.shape[1]
    kept = apart = 0.0  # the share of the power that their sum keeps: in the band that keeps most, and in the lower two
    lower = 0.0
    for b in range(BANDS):
        power = others = shared = 0.0
        for i in range(length):
            rest = total[b, i] - sign * signal[b, i]
            power, others, shared = power + signal[b, i] ** 2, others + rest**2, shared + signal[b, i] * rest
        if b:
            kept = max(kept, 1 + 2 * sign * shared / (power + others + _TINY))
        if 0 < b < 3:
            apart, lower = apart + power + others, lower + power + others + 2 * sign * shared
        bands.power[c, b] += (power / length - bands.power[c, b]) / 2
        bands.others[c, b] += (others / length - bands.others[c, b]) / 2
        bands.shared[c, b] += (shared / length - bands.shared[c, b]) / 2
    evidence = 3.0 if kept < 0.01 else _inversion(signal[2], total[2], sign) if lower < 0.7 * apart else -1.0
    channels.cancelling[c] = max(channels.cancelling[c] + evidence * min(apart / (length * _FAINT * peak), 1), 0)


@inline
def _inversion(own: DoubleRow, total: DoubleRow, sign: float) -> float:
    """How much better an inverted copy of the others fits than an upright one, each at its best delay, as a log ratio.

    Microphones that stand apart also cancel at some frequencies, but there the upright copy fits.
    """
    least = most = 0.0
    for lag in range(-_LAGS, _LAGS + 1):
        power = others = shared = 0.0
        for i in range(_LAGS, len(own) - _LAGS):
            rest = total[i + lag] - sign * own[i + lag]
            power, others, shared = power + own[i] ** 2, others + rest**2, shared + sign * own[i] * rest
        correlation = shared / math.sqrt(power * others + _TINY**2)
        least, most = min(least, correlation), max(most, correlation)
    return math.log((1.02 - most) / (1.02 + least)) - 0.7


@inline
def _flat_share(signal: DoubleRow) -> float:
    flat = 0
    for i in range(1, len(signal)):
        flat += signal[i] == signal[i - 1] and abs(signal[i]) > 0.1
    return flat / len(signal)


@inline
def _crackling(count: float, power: DoubleRow, others: DoubleRow) -> float:
    if _is_vowel(power, _AUDIBLE):
        return 0.0
    if power[0] > _LOUD and power[3] > _NOISIER * others[3]:
        return min(count + 1, 2.0 * _CRACKLE_BLOCKS)
    return max(count - _CRACKLE_DECAY, 0.0)


@inline
def _track_floor(history: DoubleTable, channels: Channels, bands: Bands, c: int, block: int) -> None:
    power, first = bands.power[c], history[0, (block - int(max(channels.hissing[c], 1))) % HISTORY]
    hisses = (
        power[0] > _LOUD
        and power[1] + power[2] < 0.4 * power[0]
        and (block < 3 or first / 1.3 < power[0] < 1.3 * first)
    )
    channels.hissing[c] = min(channels.hissing[c] + 1, _HISS_BLOCKS + 1) if hisses else 0
    starts_anew = block < 2 or channels.hissing[c] == min(block + 1, _HISS_BLOCKS)
    for b in range(BANDS):
        if starts_anew:
            history[b, :] = power[b]
        history[b, block % HISTORY] = power[b]
        lowest, highest, near, total = power[b], 0.0, 0, 0.0
        for value in history[b]:
            lowest = min(lowest, value)
        for value in history[b]:
            if value <= _SPREAD * lowest:
                near, total = near + 1, total + value
            highest = max(highest, value)
        bands.floor[c, b], bands.steady[c, b] = total / max(near, 1), (lowest + _TINY) / (highest + _TINY)


@inline
def _decide(signal: DoubleRow, channels: Channels, bands: Bands, c: int, drowning: float, block: int) -> None:
    floor, was_noisy, is_noisy, has_witness = bands.floor[c], channels.noisy[c], False, False
    margin = 0.25 if was_noisy else 1
    is_known = block >= _LEAST_STEADY or (block >= 3 and channels.hissing[c] > min(block, _HISS_BLOCKS))
    for other in range(len(channels.noisy)):
        if other != c and channels.spoke[other] and not (channels.noisy[other] or channels.clipped[other]):
            has_witness |= channels.flat[other] < _FLAT_SHARE / 10
            for b in range(BANDS):
                is_noisy |= floor[b] > max(0.1 * floor[0], margin * _NOISIER * bands.floor[other, b])
    steady = bands.steady[c]
    is_steady = steady[0] > 0.6 or (steady[1] > 0.2 and steady[2] > 0.3 and steady[3] > 0.45)
    is_noisy &= not channels.clipped[c]  # clipped speech is steady too
    channels.noisy[c] = is_noisy and floor[0] > margin * drowning and bool(was_noisy or (is_known and is_steady))

    risen = copied = 0.0  # the power above the floor, and how much of it the others explain
    for b in range(1, BANDS):
        if bands.power[c, b] > max(_OWN_OVER * floor[b], _AUDIBLE / 10):
            risen += bands.power[c, b] - floor[b]
            explained = bands.shared[c, b] ** 2 / (bands.others[c, b] + _TINY)
            copied += min(explained, _CROSSTALK * bands.others[c, b]) if channels.noisy[c] else explained
    was_faulty = was_noisy or channels.clipped[c]
    clips = _flat_share(signal) > _FLAT_SHARE and copied > 0.6 * risen and not channels.noisy[c]
    channels.clipped[c] = has_witness * (_CLIPPED_BLOCKS if clips else max(channels.clipped[c] - 1, 0))
    is_own = copied < (0.3 if channels.noisy[c] else 0.1) * risen
    channels.own_sound[c] = _OWN_BLOCKS if is_own else max(channels.own_sound[c] - 1, 0) if was_faulty else 0
    crackles = has_witness and channels.crackling[c] > _CRACKLE_BLOCKS
    channels.left_out[c] = crackles or ((channels.noisy[c] or channels.clipped[c]) and not channels.own_sound[c])
