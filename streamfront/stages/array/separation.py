"""Blind source separation by online independent vector analysis (AuxIVA; Taniguchi and others 2014).

The demixing matrix is updated by iterative source steering (Scheibler and Ono 2020), which inverts no matrix. A
source is Gaussian, with one varying power for all its bins. The outputs are too distorted for a recogniser, but one of
them holds a wake word that a television hides in the mix.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Writes
from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, IntRow, Row, Table, kernel
from streamfront.native.lanes import LANES, lane_sum, maximum, minimum, splat, sqrt, where_less
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate
from streamfront.stages.analysis.fft import times
from streamfront.stages.array import hermitian as h
from streamfront.stages.array.spectra import BLOCK_S, ArrayStage, LongFrames, bin_at, bins_of, set_bin
from streamfront.stages.echo.blocks import BlockTiming, blocks_due

MOST_SOURCES = 4
"""Of more microphones, it takes this many, evenly spread."""
LOADING, LARGEST_GAIN = 1e-4, 4.0
"""The diagonal loading, and a source's most power, as multiples of all the microphones'."""

_HIGH_HZ = 8000
_NORMS, _POWERS = (1e-8, 1e8), (0.01, 1e6)  # the bounds of a filter's norm, and of a source's power over its mean


class Separation(ArrayStage):
    """Separates as many sources as there are microphones, up to four, in no particular order."""

    type: Literal["separation"] = "separation"
    source: Reads = "array.spectra"
    target: Writes = "array.sources"
    activity: Writes = "array.activity"
    """The log of each source's power over its usual power, as a mean of the bins."""
    memory_s: float = Field(default=2, ge=0.2, le=600)
    """The time constant of the covariances."""

    def design(self, grid: Grid, spectra: Signal) -> Design:
        frames = LongFrames(grid)
        channels, groups = frames.channels_of(spectra), frames.groups_under(_HIGH_HZ)
        sources = min(channels, MOST_SOURCES)
        matrix, vector = h.matrix_shape(sources), h.vector_shape(sources)
        return Design(
            _separate,
            outputs=[spectra.but(channels=sources), Signal(sources)],
            coefficients={
                "timing": frames.blocks.timing,
                "step": BLOCK_S / self.memory_s,
                "picked": np.arange(sources) * channels // sources,
            },
            state={
                "covariances": (groups * sources, *matrix),
                "demixing": (groups * sources, *vector),
                "gains": (groups, *vector),
                "weights": sources,
                "latest": sources,
            },
            scratch={"heard": vector, "product": vector, "factor": matrix, "powers": sources},
            cost=4 * groups * LANES * sources * sources * (1 + 2 * sources) * frames.blocks.share,
            endless=True,
        )


class _State(NamedTuple):
    covariances: Cube
    """For each vector of bins and each source, the microphones' covariance, over that source's power."""
    demixing: Cube
    """The filter that gives each source."""
    gains: Cube
    """The factors that bring each source to its level at the microphones."""
    weights: Row
    """The sum of the weights in each source's covariances."""
    latest: Row
    """Each source's activity in the last block."""


@subroutine
def _steer(covariances: Cube, filters: Cube, source: int, product: Table) -> None:
    """Take from every other filter as much of this source's as leaves its output least."""
    own = filters[source]
    usable = h.squared_norm(own)
    for at in range(0, own.shape[1], LANES):  # a filter starts as one microphone, and goes back to that if it is lost
        value, start = h.or_zero(get(own, at), splat(_NORMS[1])), splat(1.0 if at == source * LANES else 0.0)
        put(own, at, (value[0] + where_less(splat(_NORMS[0]), usable, 0.0, start), value[1]))
    h.scale_into(own, 1.0 / sqrt(h.squared_norm(own)), own)
    for turn in range(1, len(filters)):
        other = (source + turn) % len(filters)
        h.multiply(covariances[other], own, product)
        h.scale_into(product, 1.0 / h.trace(covariances[other]), product)
        h.add_into(own, splat(LOADING), product)
        share = h.scaled(h.inner(filters[other], product), 1.0 / maximum(h.inner(own, product)[0], LOADING / 2))
        for at in range(0, own.shape[1], LANES):
            put(filters[other], at, h.minus(get(filters[other], at), times_conjugate(get(own, at), share)))


@subroutine
def _project_back(filters: Cube, gains: Table, factor: Table, response: Table) -> None:
    """Give each source the mix's phase and the microphones' mean power, by the demixing matrix's pseudo-inverse."""
    factor[:] = 0
    for source in range(len(filters)):
        h.update_covariance(factor, splat(1.0), filters[source], splat(1.0))
    h.cholesky(factor, splat(LOADING), factor)
    for source in range(len(filters)):
        h.scale_into(filters[source], splat(1.0), response)
        h.solve(factor, response)
        mix = splat(0.0), splat(0.0)
        for at in range(0, response.shape[1], LANES):
            mix = h.plus(mix, get(response, at))
        level = sqrt(h.squared_norm(response) / len(filters) / (power_of(mix) + h.FAINTEST))
        put(gains, source * LANES, h.or_zero(h.scaled(mix, level), splat(_NORMS[1])))


@inline
def _pick(spectra: Table, picked: IntRow, index: int, bins: int, k: int, heard: Table) -> None:
    for row in range(len(picked)):
        put(heard, row * LANES, bin_at(spectra, picked[row], index, bins, k))


@kernel
def _separate(
    spectra: Table,
    sources: Table,
    activity: Row,
    frame: int,
    timing: BlockTiming,
    step: float,
    picked: IntRow,
    state: _State,
    heard: Table,
    product: Table,
    factor: Table,
    powers: Row,
) -> None:
    count, bins, size = blocks_due(timing, frame)[1], bins_of(spectra, timing), len(picked)
    for index in range(count):
        powers[:] = 0
        for group in range(len(state.gains)):
            _pick(spectra, picked, index, bins, group * LANES, heard)
            most = h.squared_norm(heard) * LARGEST_GAIN
            for source in range(size):
                own = group * size + source
                output = h.inner(state.demixing[own], heard)
                h.multiply(state.covariances[own], state.demixing[own], product)
                usual = h.inner(state.demixing[own], product)[0] + h.trace(state.covariances[own]) * 1e-6
                powers[source] += lane_sum(minimum((power_of(output) + most * 1e-7) / maximum(usual, h.FAINTEST), 1e12))
                output = h.limited(h.or_zero(times(output, get(state.gains[group], source * LANES)), most * 1e6), most)
                set_bin(sources, source, index, bins, group * LANES, output)
        for source in range(size):
            power = min(max(powers[source] * state.weights[source] / bins, _POWERS[0]), _POWERS[1])
            powers[source], state.latest[source] = step / power, math.log(power)
            state.weights[source] = state.weights[source] * (1 - step) + powers[source]
        for group in range(len(state.gains)):
            all_of = slice(group * size, (group + 1) * size)
            _pick(spectra, picked, index, bins, group * LANES, heard)
            for source in range(size):
                h.update_covariance(state.covariances[all_of][source], splat(1 - step), heard, splat(powers[source]))
            for source in range(size):
                _steer(state.covariances[all_of], state.demixing[all_of], source, product)
            _project_back(state.demixing[all_of], state.gains[group], factor, product)
    for source in range(size):
        activity[source] = state.latest[source]
