"""Enhancement of log energies by particle filtering (Potamitis and Fakotakis).

Eight independent filters run side by side, one in each lane: eight bands, or eight blocks of
bands. Sums over particles and the running sum for resampling are then plain vector additions.
Such a group has one row of particles for each band of a block, and a row holds one vector for
each particle. Each step is a short pass over rows that stay in the first-level cache.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Signal
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, IntRow, Row, Table, WordTable, kernel
from streamfront.native.lanes import LANES, Lanes, load, maximum, minimum, padded, splat, store, to_bits, where_less
from streamfront.native.maths import exp, log
from streamfront.stages.enhance import sampling
from streamfront.stages.enhance.error_mixture import BLOCK, ErrorMixture
from streamfront.stages.enhance.prior import LOG_RANGE, Enhancer, Prior, bounded
from streamfront.stages.enhance.sampling import fill_normal, fill_uniform

MAX_PARTICLES = 5000

_NARROW, _WIDE = 0, LANES  # where each component's vector starts in a table of the mixtures
_OBSERVED, _NOISE, _ESTIMATE = range(3)  # the rows of the scene
_CHOICES, _NARROW_FIT, _WIDE_FIT, _OFFSPRING = range(4)  # the rows of the work table
_CHILDLESS = -1e30
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits


class Particle(Enhancer):
    """The MMSE estimate of the clean energies, whose logarithms follow a random walk."""

    model_kind = "particle"

    type: Literal["particle"] = "particle"
    particles: int = Field(default=200, ge=1, le=MAX_PARTICLES)
    """For each band or block. The paper gives blocks 1,800."""
    blocks: bool = False
    """Filter blocks of six bands, with correlated errors, in place of single bands."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Starts the random numbers, so that the same audio always gives the same result."""

    def design(self, grid: Grid, energy: Signal, noise: Signal, level: Signal) -> Design:
        model, bands, size = self.trained(energy, noise, level), energy.width, BLOCK if self.blocks else 1
        prior, rng = Prior.of(model, bands), np.random.default_rng(self.seed)
        step, measurement = (ErrorMixture.of(model, name, bands, size) for name in ("step", "measurement"))

        # The band in each lane of each row. Spare lanes repeat the last one, and nothing reads them.
        lane_blocks = np.arange(padded(len(step.shares), LANES)).reshape(-1, 1, LANES)
        lane_bands = (lane_blocks * size + np.arange(size)[:, None]).reshape(-1, LANES)
        lane_blocks, sources = np.minimum(lane_blocks[:, 0], len(step.shares) - 1), np.minimum(lane_bands, bands - 1)

        def side_by_side(by_block: NDArray[np.float64]) -> NDArray[Any]:
            """From (block, component, row, column) to (row of particles, column, component and lane)."""
            return by_block[lane_blocks].transpose(0, 3, 4, 2, 1).reshape(-1, by_block.shape[3], 2 * LANES)

        whiteners = np.linalg.inv(measurement.roots(size))
        heights = np.c_[1 - measurement.shares, measurement.shares] * np.linalg.det(whiteners)
        whiteners[-1, :, bands - (len(whiteners) - 1) * size :] = 0  # a short block's missing bands are not observed
        drawn = rng.choice(len(prior.weights), self.particles, p=prior.weights)
        initial = rng.normal(prior.means[drawn], np.sqrt(prior.variances[drawn]))
        rows, length = len(sources), self.particles * LANES
        return Design(
            _particle,
            outputs=[energy],
            coefficients={
                "sources": sources.ravel(),
                "places": np.argsort(lane_bands.ravel())[:bands],
                "seed": sampling.seeded(rng),
                "initial": initial[:, sources].transpose(1, 0, 2).reshape(rows, length),
                "floors": model.array("floor", bands, low=-LOG_RANGE, high=LOG_RANGE)[sources],
                "background": self.background(prior),
                "wide_shares": step.shares[lane_blocks],
                "step_roots": side_by_side(step.roots(size)),
                "whiteners": side_by_side(whiteners / np.sqrt(2)),
                "log_heights": side_by_side(np.log(heights)[..., None, None])[:, 0],
                "lane_numbers": np.arange(LANES)[None],
            },
            state={"generator": sampling.GENERATOR_SHAPE, "particles": (rows, length)},
            scratch={
                "scene": (3, rows * LANES),
                "errors": (size, padded(length)),
                "work": (4, length + LANES),
                "slots": (1, length),
            },
            cost=(130 + 4 * size) * rows * length,
        )


class _Bands(NamedTuple):
    """Where the bands lie among the lanes."""

    sources: IntRow
    """The band in each lane of each row."""
    places: IntRow
    """The lane of each band."""
    lane_numbers: WordTable


class _Start(NamedTuple):
    """The random generator's state and the particles, at the first frame."""

    seed: WordTable
    initial: Table


class _Errors(NamedTuple):
    """The Gaussian mixtures of the step (eq. 5) and of the measurement error (eq. 6)."""

    wide_shares: Table
    step_roots: Cube
    whiteners: Cube
    log_heights: Table


class _Scratch(NamedTuple):
    scene: Table
    errors: Table
    work: Table
    slots: WordTable


@inline
def _propagate(cloud: Table, normals: Table, choices: Row, wide_share: Lanes, roots: Cube) -> None:
    """Eq. 5: each particle takes a step from the narrow Gaussian or from the wide one."""
    for d in range(len(cloud)):
        row = cloud[d]
        for e in range(d + 1):
            narrow, wide, normal = load(roots, (d, e, _NARROW)), load(roots, (d, e, _WIDE)), normals[e]
            for i in range(0, len(row), LANES):
                store(row, i, load(row, i) + where_less(load(choices, i), wide_share, wide, narrow) * load(normal, i))


@inline
def _observe(row: Row, floor: Lanes, observed: Lanes, noise: Lanes, errors: Row) -> None:
    """Apply the floor, and find the measurement error that each particle implies (eq. 3)."""
    for i in range(0, len(row), LANES):
        clean = minimum(maximum(load(row, i), floor), 2 * LOG_RANGE)
        store(row, i, clean)
        store(errors, i, exp(clean) + noise)
    for i in range(0, len(row), LANES):  # a pass of its own: shorter chains let more particles overlap
        store(errors, i, observed - log(load(errors, i)))


@inline
def _fit(errors: Table, whiteners: Cube, component: int, log_height: Lanes, fits: Row) -> Lanes:
    """One term of eq. 6 for each particle, as a logarithm. Gives the best."""
    best = splat(_CHILDLESS)
    for d in range(len(errors)):
        last, diagonal = errors[d], load(whiteners, (d, d, component))
        best = splat(_CHILDLESS)
        for i in range(0, len(fits), LANES):
            white = diagonal * load(last, i)
            for e in range(d):
                white += load(whiteners, (d, e, component)) * load(errors, (e, i))
            fit = (load(fits, i) if d else log_height) - white * white
            store(fits, i, fit)
            best = maximum(best, fit)
    return best


@inline
def _weigh(narrow: Row, wide: Row, best: Lanes, weights: Row) -> Lanes:
    """Leave the log domain, around the best fit so that no lane underflows. Gives the weights' sum."""
    total = splat(0.0)
    for i in range(0, len(weights), LANES):
        weight = exp(load(narrow, i) - best) + exp(load(wide, i) - best)
        store(weights, i, weight)
        total += weight
    return total


@inline
def _find_slots(weights: Row, total: Lanes, offset: Lanes, lane: Lanes, slots: WordTable) -> None:
    """Systematic resampling: where in a row each particle's offspring begin."""
    count = len(weights) // LANES
    scale, below = count / total, splat(0.0)
    for i in range(0, len(weights), LANES):
        first = minimum(maximum(below * scale + (0.5 - offset), 0.0), count)  # in range even if NaN
        store(slots, (0, i), ((to_bits(first + _ROUNDER) & 0xFFFF) * LANES) | lane)
        below += load(weights, i)


@inline
def _resample(row: Row, weights: Row, slots: WordTable, offspring: Row) -> Lanes:
    """Replace a row by its offspring, and give its weighted sum from before.

    Each particle is written where its offspring begin, over any childless one before it, and
    then copied down to the next. Only that writing is scalar, and it has no branch.
    """
    weighted, parent = splat(0.0), load(row, 0)
    for i in range(0, len(row), LANES):
        weighted += load(weights, i) * load(row, i)
        store(offspring, i, splat(_CHILDLESS))
    for i in range(len(row)):
        offspring[slots[0, i]] = row[i]
    for i in range(0, len(row), LANES):
        parent = where_less(_CHILDLESS, load(offspring, i), load(offspring, i), parent)
        store(row, i, parent)
    return weighted


@kernel
def _particle(
    energy: Row,
    noise: Row,
    level: Row,
    enhanced: Row,
    frame: int,
    bands: _Bands,
    start: _Start,
    mixtures: _Errors,
    floors: Table,
    background: Row,
    generator: WordTable,
    particles: Table,
    scratch: _Scratch,
) -> None:
    (sources, places, lane_numbers), (seed, initial) = bands, start
    (wide_shares, step_roots, whiteners, log_heights), (scene, errors, work, slots) = mixtures, scratch
    size, length = len(errors), particles.shape[1]
    log_level = log(maximum(splat(level[0]), QUIETEST))
    if frame == 0:
        for word in range(len(seed)):
            store(generator, (word, 0), load(seed, (word, 0)))
        for r in range(len(particles)):
            for i in range(0, length, LANES):
                store(particles, (r, i), load(initial, (r, i)) + log_level)
    for at in range(len(sources)):
        scene[_OBSERVED, at], scene[_NOISE, at] = max(energy[sources[at]], QUIETEST), max(noise[sources[at]], QUIETEST)

    choices, narrow, wide = work[_CHOICES], work[_NARROW_FIT][:length], work[_WIDE_FIT][:length]
    for group in range(len(wide_shares)):
        first = group * size
        cloud, whitener = particles[first : first + size], whiteners[first : first + size]
        fill_uniform(generator, choices)  # with one vector to spare, for resampling
        for d in range(size):
            fill_normal(generator, errors[d])
        _propagate(cloud, errors, choices, load(wide_shares, (group, 0)), step_roots[first : first + size])
        for d in range(size):
            at, floor = (first + d) * LANES, load(floors, (first + d, 0)) + log_level
            _observe(cloud[d], floor, log(load(scene, (_OBSERVED, at))), load(scene, (_NOISE, at)), errors[d])
        best = maximum(
            _fit(errors, whitener, _NARROW, load(log_heights, (group, _NARROW)), narrow),
            _fit(errors, whitener, _WIDE, load(log_heights, (group, _WIDE)), wide),
        )
        weights = narrow
        total = _weigh(narrow, wide, best, weights)
        _find_slots(weights, total, load(choices, length), load(lane_numbers, (0, 0)), slots)
        for d in range(size):
            mean = _resample(cloud[d], weights, slots, work[_OFFSPRING]) / total
            store(scene, (_ESTIMATE, (first + d) * LANES), exp(mean))

    for band in range(len(enhanced)):
        enhanced[band] = scene[_ESTIMATE, places[band]]
    for c in range(0, len(enhanced), LANES):
        store(enhanced, c, bounded(load(enhanced, c), load(energy, c), load(background, c) * level[0]))
