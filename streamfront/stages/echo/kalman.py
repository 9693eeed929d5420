"""The echo path's estimate: a partitioned-block frequency-domain Kalman filter (Enzner and Vary 2006).

A partition is one block of the impulse response. Its rows are the real and imaginary parts of its weights, and their
error variance. The more of the error that this variance explains, the larger the Kalman gain. So near-end speech slows
the adaptation, with no double-talk detector.
"""

import numpy as np

from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Cube, Row, Table
from streamfront.native.lanes import LANES, first_lanes, lane_sum, load, maximum, splat, store
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate, widen
from streamfront.stages.analysis.fft import Fft, size_of, times
from streamfront.stages.analysis.stft import to_samples, to_spectrum

PARTITIONS = 14
EARLY = 2
"""The partitions that hold most of any echo."""
RESIDUAL, ECHOED, OBSERVATION_NOISE, WEIGHT, POWERS = range(5)
"""Rows of a block's powers: the predicted residual echo, the echo, the observation noise, and the inverse of the
innovation's variance."""

_VARIANCE = 2  # a partition's third row
_DRIVEN, _BY_CHANCE = 2, 3  # rows of the evidence, after the smoothed gradient: its scale, and its power by chance
_NOISE_FORGETTING, _GRADIENT_FORGETTING = 0.67, 0.79  # for each block
_VARIANCE_SHRINK = 0.38  # under a half, since overlap-save leaves an error of half a frame
_PROCESS_NOISE = 5e-4  # the share of a weight's power that its variance gains in each block
_WATCHED = 8, 200  # the bins that show a change of path: from 200 Hz to 5 kHz
_ALARM_FROM, _ALARM_SLOPE, _ALARM_MOST = 1.05, 36.0, 12.0  # from the gradient's power over chance, to a factor
_DECAY, _TAIL = 0.5, 0.002  # how new variance is shared among the partitions, as a room's echo dies away


@subroutine
def predict_echo(path: Cube, played: Cube, number: int, echo: Table, powers: Table, adding: bool) -> None:
    """Write the echo's spectrum and powers, or add to them. Block `n` of the reference is in row `n` of `played`."""
    for k in range(0, path.shape[2], LANES):
        real = imaginary = residual = echoed = splat(0.0)
        if adding:
            (real, imaginary), residual, echoed = get(echo, k), load(powers, (RESIDUAL, k)), load(powers, (ECHOED, k))
        row = number % PARTITIONS
        for age in range(PARTITIONS):
            reference = get(played[row], k)
            product = times(get(path[age], k), reference)
            real, imaginary = real + product[0], imaginary + product[1]
            residual += load(path, (age, _VARIANCE, k)) * power_of(reference)
            echoed += power_of(product)
            row = row - 1 if row else PARTITIONS - 1
        put(echo, k, (real, imaginary))
        store(powers, (RESIDUAL, k), residual)
        store(powers, (ECHOED, k), echoed)


@subroutine
def weigh_error(error: Table, newest: Table, recent: Row, powers: Table) -> None:
    """Estimate the observation noise, and weigh each bin by its inverse innovation variance, smoothed for leakage."""
    weights = powers[WEIGHT]
    for k in range(0, len(recent), LANES):
        now = power_of(get(error, k))
        store(recent, k, now + (load(recent, k) - now) * _NOISE_FORGETTING)
        noise = load(recent, k) + power_of(get(newest, k)) * 1e-8 + 1e-18
        store(powers, (OBSERVATION_NOISE, k), noise)
        store(weights, k, load(powers, (RESIDUAL, k)) + 2.0 * noise)
    below = weights[0]
    for k in range(len(weights)):
        here, above = weights[k], weights[min(k + 1, len(weights) - 1)]
        weights[k], below = np.float32(5) / (here + here + below + above), here


@subroutine
def detect_path_change(
    played: Cube, number: int, error: Table, powers: Table, evidence: Cube, has_echo: bool, added_variance: Row
) -> None:
    """Write the variance that each vector of bins should gain, because the echo path has changed.

    It has when the early partitions' gradient keeps one direction. Near-end speech gives a random gradient,
    though a steady vowel can seem not to, so the delay estimator must detect an echo as well.
    """
    significance, counted = splat(0.0), splat(1e-3)
    for k in range(0, evidence.shape[2], LANES):
        weight, innovation = 1.0 / load(powers, (OBSERVATION_NOISE, k)), get(error, k)
        found = chance = scale = splat(0.0)
        for age in range(EARLY):
            reference, sums = get(played[(number - age) % PARTITIONS], k), evidence[age]
            new, old, drive = times_conjugate(innovation, reference), get(sums, k), power_of(reference) * weight
            gradient = old[0] * _GRADIENT_FORGETTING + new[0] * weight, old[1] * _GRADIENT_FORGETTING + new[1] * weight
            driven = load(sums, (_DRIVEN, k)) * _GRADIENT_FORGETTING + drive
            by_chance = load(sums, (_BY_CHANCE, k)) * _GRADIENT_FORGETTING**2 + drive * (power_of(innovation) * weight)
            put(sums, k, gradient)
            store(sums, (_DRIVEN, k), driven)
            store(sums, (_BY_CHANCE, k), by_chance)
            found, chance, scale = found + power_of(gradient), chance + by_chance, scale + driven * driven
        if _WATCHED[0] <= k < _WATCHED[1]:
            significance, counted = significance + found / (chance + 1e-12), counted + chance / (chance + 1e-12)
        added_variance[k // LANES] = max(lane_sum(found - chance), 0) / (lane_sum(scale) + 1e-8)
    alarm = min(max(lane_sum(significance) / lane_sum(counted) - _ALARM_FROM, 0) * _ALARM_SLOPE, _ALARM_MOST)
    for vector in range(evidence.shape[2] // LANES):
        added_variance[vector] *= alarm * has_echo


@subroutine
def kalman_update(
    path: Cube, played: Cube, number: int, error: Table, weights: Row, added_variance: Row, gain: float
) -> None:
    """The Kalman filter's update of the weights and their variances, with the whole path scaled by `gain`."""
    share = np.float32(1)
    for age in range(PARTITIONS):
        partition, references = path[age], played[(number - age) % PARTITIONS]
        for k in range(0, path.shape[2], LANES):
            reference, old, variance = get(references, k), get(partition, k), load(partition, (_VARIANCE, k))
            kalman_gain, gradient = variance * load(weights, k), times_conjugate(get(error, k), reference)
            new = old[0] * gain + gradient[0] * kalman_gain, old[1] * gain + gradient[1] * kalman_gain
            put(partition, k, new)
            variance *= 1.0 - kalman_gain * power_of(reference) * _VARIANCE_SHRINK
            # Less the variance itself, so that it stays bounded however long nothing plays.
            process_noise = maximum(power_of(new) - 4.0 * variance, 0.0) * _PROCESS_NOISE
            store(partition, (_VARIANCE, k), variance + process_noise + added_variance[k // LANES] * share)
        share = share * np.float32(_DECAY) + np.float32(_TAIL)


@subroutine
def constrain_gradient(partition: Table, stride: int, fft: Fft, work: Table, spectrum: Table) -> None:
    """Cut a partition's response back to one block, since updates spread it into circular convolution."""
    size = size_of(fft)
    widen(partition, spectrum)
    to_samples(spectrum, work, fft)
    for i in range(0, size, LANES):
        store(work, (0, i), first_lanes(load(work, (0, i)) * (0.25 / size), stride - i, 0.0))
    to_spectrum(work, spectrum, fft)
    for k in range(0, partition.shape[1], LANES):
        put(partition, k, get(spectrum, k))
