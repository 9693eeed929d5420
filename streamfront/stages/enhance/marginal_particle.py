"""The model of Potamitis and Fakotakis, under a marginal particle filter (Klaas, de Freitas and Doucet 2005).

Each frame draws its particles afresh, one from each stratum of a proposal that sees the measurement, and weighs each
against the whole of the last cloud. Nothing is resampled, so a few dozen have less sampling noise than thousands that
are. Eight bands run side by side, one in each lane, and a row holds one vector for each particle.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Signal
from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, Lanes, first_lanes, load, maximum, minimum, padded, splat, sqrt, store
from streamfront.native.maths import exp, log
from streamfront.stages.enhance.error_mixture import ErrorMixture
from streamfront.stages.enhance.prior import LOG_RANGE, Enhancer, Prior, bounded

_HEADROOM = 0.7  # how far above the measurement the proposal reaches, in nepers
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread more evenly than random numbers do
_PLACES, _WEIGHTS = range(2)
_FAINT = 1e-12


class MarginalParticle(Enhancer):
    """An estimate of the clean energies, whose logarithms follow a random walk above a floor.

    The first edition of its model fits the default mel bands, and the second the channels of the preset `cochlear`.
    """

    model_kind = "particle"
    newest_edition = 2

    type: Literal["marginal_particle"] = "marginal_particle"
    particles: int = Field(default=24, ge=8, le=256)
    """For each band. The cost grows as the square."""
    power: float = Field(default=2, ge=0.01, le=2)
    """The estimate is the root of the mean of this power of the energy. Near 0, that is the paper's mean logarithm."""

    def design(self, grid: Grid, energy: Signal, noise: Signal, level: Signal) -> Design:
        model, bands = self.trained(energy, noise, level), energy.width
        cloud = 2, self.particles * LANES
        return Design(
            _marginal_particle,
            outputs=[energy],
            coefficients={
                "floors": model.array("floor", bands, low=-LOG_RANGE, high=LOG_RANGE),
                "background": self.background(Prior.of(model, bands)),
                "step": _tabulated(ErrorMixture.of(model, "step", bands, 1)),
                "power": self.power,
                "measurement": _tabulated(ErrorMixture.of(model, "measurement", bands, 1)),
            },
            state={"clouds": (2 * padded(bands, LANES) // LANES, cloud[1])},
            scratch={"drawn": cloud},
            cost=40 * self.particles**2 * padded(bands, LANES),
        )


def _tabulated(mixture: ErrorMixture) -> NDArray[np.float64]:
    """Four rows, with a column for each band: the two Gaussians' heights, and their factors on a squared error."""
    variances = mixture.covariances.diagonal(axis1=1, axis2=2)
    heights = np.array([1 - mixture.shares, mixture.shares]) / np.sqrt(2 * np.pi * variances)
    return np.pad(np.vstack([heights, -0.5 / variances]), ((0, 0), (0, -len(mixture.shares) % LANES)), "edge")


@inline
def _columns(table: Table, band: int) -> tuple[Lanes, ...]:
    return load(table, (0, band)), load(table, (1, band)), load(table, (2, band)), load(table, (3, band))


@inline
def _density(mixture: tuple[Lanes, ...], error: Lanes) -> Lanes:
    square = error * error
    return mixture[0] * exp(mixture[2] * square) + mixture[1] * exp(mixture[3] * square)


@inline
def _beyond(mixture: tuple[Lanes, ...], distance: Lanes) -> Lanes:
    """The chance of an error above `distance`. A logistic curve is within 0.01 of the normal one."""
    chance = splat(0.0)
    for k in range(2):
        steepness = sqrt(0.0 - mixture[2 + k])
        chance += mixture[k] * math.sqrt(math.pi) / (steepness * (1.0 + exp(2.407 * steepness * distance)))
    return chance


@inline
def _draw(floor: Lanes, top: Lanes, offset: float, cloud: Table, step: tuple[Lanes, ...], drawn: Table) -> None:
    """New particles, each with the chance that the last cloud steps into its stratum (eq. 5).

    The proposal is densest at the top, where the measurement says most. The first particle is the floor itself, and
    takes all that would step under it.
    """
    length = drawn.shape[1]
    strata = length // LANES - 1
    for i in range(0, length, LANES):
        chance = splat(0.0)
        if i:
            depth = np.float32((i // LANES - 1 + offset) / strata)
            place, width = top - (top - floor) * (depth * depth), (top - floor) * (2 * depth / np.float32(strata))
            for j in range(0, length, LANES):
                chance += load(cloud, (_WEIGHTS, j)) * _density(step, place - load(cloud, (_PLACES, j)))
        else:
            place, width = floor, splat(1.0)
            for j in range(0, length, LANES):
                chance += load(cloud, (_WEIGHTS, j)) * _beyond(step, load(cloud, (_PLACES, j)) - floor)
        store(drawn, (_PLACES, i), place)
        store(drawn, (_WEIGHTS, i), (minimum(maximum(chance, 0.0), 1e6) + _FAINT) * width)


@inline
def _update(drawn: Table, observed: Lanes, noise: Lanes, measurement: tuple[Lanes, ...], cloud: Table) -> None:
    """Weigh the particles by the measurement (eqs. 3 and 6), and make them the cloud."""
    total = splat(0.0)
    for i in range(0, drawn.shape[1], LANES):
        place = load(drawn, (_PLACES, i))
        weight = load(drawn, (_WEIGHTS, i)) * (_density(measurement, observed - log(exp(place) + noise)) + _FAINT)
        store(cloud, (_PLACES, i), place)
        store(cloud, (_WEIGHTS, i), weight)
        total += weight
    for i in range(0, drawn.shape[1], LANES):
        store(cloud, (_WEIGHTS, i), load(cloud, (_WEIGHTS, i)) / total)


@inline
def _estimate(cloud: Table, power: float) -> Lanes:
    """Taken around the highest particle, so that nothing overflows."""
    mean, highest = splat(0.0), load(cloud, (_PLACES, LANES))
    for i in range(0, cloud.shape[1], LANES):
        mean += load(cloud, (_WEIGHTS, i)) * exp((load(cloud, (_PLACES, i)) - highest) * power)
    return exp(log(mean) / power + highest)


@kernel
def _marginal_particle(
    energy: Row,
    noise: Row,
    level: Row,
    enhanced: Row,
    frame: int,
    floors: Row,
    background: Row,
    step: Table,
    measurement: Table,
    power: float,
    clouds: Table,
    drawn: Table,
) -> None:
    log_level, offset = log(maximum(splat(level[0]), QUIETEST)), 0.25 + 0.5 * (frame * _GOLDEN % 1)
    for band in range(0, len(energy), LANES):
        cloud, left = clouds[2 * band // LANES :], len(energy) - band
        noisy, steady = first_lanes(load(energy, band), left, 0.0), first_lanes(load(noise, band), left, 0.0)
        observed, floor = log(maximum(noisy, QUIETEST)), first_lanes(load(floors, band), left, 0.0) + log_level
        _draw(floor, maximum(observed, floor) + _HEADROOM, offset, cloud, _columns(step, band), drawn)
        _update(drawn, observed, maximum(steady, QUIETEST), _columns(measurement, band), cloud)
        store(enhanced, band, bounded(_estimate(cloud, power), noisy, load(background, band) * level[0]))
