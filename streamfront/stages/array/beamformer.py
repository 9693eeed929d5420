"""The minimum variance distortionless response (MVDR) beamformer, steered by a mask, with no geometry.

In each bin, the mask splits the microphones' covariance into the noise's and that of the last syllables. The steering
vector follows from their principal generalised eigenvector (Markovich and others 2009), by power iteration. It has one
microphone's phase and the mean power of all that work, which fills the dips of any one's response.
"""

from typing import Literal, NamedTuple

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Writes
from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.lanes import LANES, Lanes, lane_sum, load, maximum, minimum, splat, sqrt, store
from streamfront.native.maths import log
from streamfront.stages.analysis.complex_bins import get, power_of, put, times_conjugate
from streamfront.stages.array import hermitian as h
from streamfront.stages.array.background import (
    KEEP,
    KEPT,
    LEAST_MASK,
    MODE,
    ORDER,
    REMOVING,
    STATUS,
    Background,
    Workspace,
    factorise,
    novelty_of,
    obey,
)
from streamfront.stages.array.spectra import BLOCK_S, ArrayStage, LongFrames, bins_of, gather, set_bin
from streamfront.stages.echo.blocks import BlockTiming, block_slice, blocks_due

TURNS, ITERATIONS = 2, 2
"""Each bin's weights are found once in this many frames, by so many steps of power iteration."""
LOADING, SPEECH_LOADING = 3e-4, 5e-4
"""The diagonal loading, as shares of the noise's power and of the speech's."""
SPEECH_FLOOR = 3e-5
"""The same for the speech's covariance, so that in a bin with no speech the beam does not turn to the noise."""
NUDGE = 0.01
"""The share of the reference microphone that each iteration starts with, so that a new talker is never missed."""

_NOVEL = 0.5, 2.5  # between these novelties, a frame counts more and more as the person's
_REMOVED, _PASSED, _POWER_KEEP = 0.2, 0.4, 0.7  # the beam's power gains, over about 60 ms
_MISSED, _TURNING = 0.4, 0.5  # a beam that passes less of the speech forgets this much in a frame
_WORKING, _SCORE_KEEP = 0.5, 0.8  # a working microphone's score, as a share of the best one's
_LARGEST_WEIGHT, _LARGEST_GAIN = 1e3, 2.0


class Beamformer(ArrayStage):
    """Combines the microphones so as to keep whoever is speaking, and to remove noise.

    A `Listener` also tells it to remove the speech that went on before a wake word.
    """

    type: Literal["beamformer"] = "beamformer"
    source: Reads = "array.spectra"
    mask: Reads = "array.mask"
    target: Writes = "array.beam"
    verdict: Writes = "array.verdict"
    """While it removes speech: -1 for that alone, and 1 for speech from elsewhere. Otherwise 0."""
    follow_ms: float = Field(default=250, ge=40, le=10_000)
    """How much speech the beam is steered by. More is steadier, and slower to turn."""

    def design(self, grid: Grid, spectra: Signal, mask: Signal) -> Design:
        frames = LongFrames(grid)
        channels, groups = frames.channels_of(spectra), frames.bins // LANES
        frames.blocks.expect(mask, frames.bins, "array_mask")
        matrix, vector = h.matrix_shape(channels), h.vector_shape(channels)
        return Design(
            _beamform,
            outputs=[spectra.but(channels=1), Signal()],
            coefficients={
                "timing": frames.blocks.timing,
                "step": 1000 * BLOCK_S / self.follow_ms,
                "bin_hz": grid.rate / frames.size,
            },
            state={
                **dict.fromkeys(("noise", "speech", "unwanted", "wanted"), (groups, *matrix)),
                "earlier": (KEPT * groups, *matrix),
                "status": STATUS,
                "weights": (groups, *vector),
                "roles": (3, channels),
                "powers": 2,
            },
            scratch={"factor": matrix, "heard": vector, "column": vector},
            cost=4 * frames.bins * channels**2 * (8 + channels / 3) * frames.blocks.share,
            endless=True,
        )


class _Beam(NamedTuple):
    wanted: Cube
    """The covariance of the last syllables."""
    weights: Cube
    roles: Table
    """For each microphone: the sum of its log SNRs, its share in the beam's level, and 1 if it gives the phase."""
    powers: Row
    """The recent power at a microphone, and in the beam."""


@inline
def _verdict(novelty: float, powers: Row) -> float:
    """The background is what the beam removes, and is not new. The person is what it passes, and is."""
    if novelty > 1:
        return 1.0 if powers[1] > _PASSED * powers[0] else 0.0
    return -1.0 if powers[1] < _REMOVED * powers[0] else 0.0


@inline
def _add_log_snrs(heard: Table, mask: Lanes, noise: Table, scores: Row) -> None:
    floor = h.trace(noise) * LOADING
    for channel in range(len(scores)):
        snr = power_of(get(heard, channel * LANES)) * mask / maximum(h.diagonal(noise, channel), floor)
        scores[channel] += lane_sum(log(minimum(snr, 1e6) + 1.0))


@inline
def _assign_roles(roles: Table) -> None:
    """The reference stays for as long as it works, since a change is heard."""
    scores, shares, reference = roles[0], roles[1], roles[2]
    best, working, stays = 0, 0, False
    for channel in range(len(scores)):
        best = channel if scores[channel] > scores[best] else best
    for channel in range(len(scores)):
        shares[channel] = channel == best or scores[channel] > _WORKING * scores[best]
        working, stays = working + int(shares[channel]), stays or (reference[channel] > 0 and shares[channel] > 0)
    for channel in range(len(scores)):
        shares[channel], scores[channel] = shares[channel] / working, scores[channel] * _SCORE_KEEP
        reference[channel] = reference[channel] > 0 if stays else channel == best


@subroutine
def _find_weights(factor: Table, wanted: Table, floor: Lanes, roles: Table, weights: Table, steering: Table) -> None:
    """`factor` is the noise's, and `floor` is added to the diagonal of `wanted`. It goes on from the last weights."""
    for _ in range(ITERATIONS):
        h.scale_into(weights, 1.0 / sqrt(h.squared_norm(weights)), weights)
        for channel in range(len(factor)):
            store(weights, (0, channel * LANES), load(weights, (0, channel * LANES)) + NUDGE * roles[2, channel])
        h.multiply(wanted, weights, steering)
        h.add_into(weights, floor, steering)
        h.scale_into(steering, 1.0 / (h.trace(wanted) + floor), steering)
        h.scale_into(steering, splat(1.0), weights)
        h.solve(factor, weights)
    phase, power = (splat(0.0), splat(0.0)), splat(0.0)
    for channel in range(len(factor)):
        response = get(steering, channel * LANES)
        phase = h.plus(phase, h.scaled(response, splat(roles[2, channel])))
        power += power_of(response) * roles[1, channel]
    gain = sqrt(power / (power_of(phase) + h.FAINTEST)) / maximum(h.inner(weights, steering)[0], h.FAINTEST)
    for at in range(0, weights.shape[1], LANES):
        put(weights, at, h.or_zero(times_conjugate(get(weights, at), h.scaled(phase, gain)), splat(_LARGEST_WEIGHT**2)))


@inline
def _speech_share(spectra: Table, index: int, mask: Row, heard: Table) -> float:
    speech = whole = splat(0.0)
    for k in range(0, len(mask), LANES):
        gather(spectra, index, len(mask), k, heard)
        power = h.squared_norm(heard)
        speech, whole = speech + power * load(mask, k), whole + power
    return lane_sum(speech) / lane_sum(whole)


@kernel
def _beamform(
    spectra: Table,
    masks: Row,
    beams: Table,
    verdict: Row,
    frame: int,
    timing: BlockTiming,
    step: float,
    bin_hz: float,
    background: Background,
    beam: _Beam,
    work: Workspace,
) -> None:
    (first, count), bins, (factor, heard, steering) = blocks_due(timing, frame), bins_of(spectra, timing), work
    for index in range(count):
        mask, number = masks[block_slice(masks, timing, index)], first + index
        if background.status[ORDER]:  # the beam is about to change
            beam.powers[:] = 0
        obey(background, number, beam.wanted, bin_hz, work)
        novelty = novelty_of(background, spectra, index, mask, bin_hz, work)
        is_removing = background.status[MODE] == REMOVING
        verdict[0] = _verdict(novelty, beam.powers) if is_removing else 0
        taken = step * min(max(novelty - _NOVEL[0], 0) / (_NOVEL[1] - _NOVEL[0]), 1) ** 2 if is_removing else step
        spoken = _speech_share(spectra, index, mask, heard)
        if not is_removing and beam.powers[1] < _MISSED * spoken * beam.powers[0]:  # somebody else has begun
            taken = max(taken, _TURNING)
        keep = splat(1 - taken * min(4 * spoken, 1))  # a pause leaves the beam as it is
        learned = 1 - KEEP if verdict[0] < 0 or not is_removing else 0.0  # or the person would become the background
        given = passed = splat(0.0)
        _assign_roles(beam.roles)
        for group in range(bins // LANES):
            gather(spectra, index, bins, group * LANES, heard)
            share, wanted, weights = load(mask, group * LANES), beam.wanted[group], beam.weights[group]
            noise_share = (1.0 - share) * (1.0 - share)
            h.update_covariance(background.noise[group], splat(1 - learned), heard, noise_share * learned)
            h.update_covariance(background.speech[group], splat(KEEP), heard, (1.0 - noise_share) * (1 - KEEP))
            if verdict[0] < 0:
                h.update_covariance(background.unwanted[group], splat(KEEP), heard, (1.0 - noise_share) * learned)
            h.update_covariance(wanted, keep, heard, maximum(share, LEAST_MASK * is_removing) * taken)
            _add_log_snrs(heard, share, background.noise[group], beam.roles[0])
            if (number + group) % TURNS == 0:
                unwanted = factorise(background, group, is_removing, LOADING, h.trace(wanted) * SPEECH_LOADING, factor)
                _find_weights(factor, wanted, unwanted * (SPEECH_FLOOR / len(factor)), beam.roles, weights, steering)
            output = h.limited(h.inner(weights, heard), h.squared_norm(heard) * _LARGEST_GAIN)
            set_bin(beams, 0, index, bins, group * LANES, output)
            given, passed = given + h.squared_norm(heard), passed + power_of(output)
        beam.powers[0] = beam.powers[0] * _POWER_KEEP + lane_sum(given) / len(spectra)
        beam.powers[1] = beam.powers[1] * _POWER_KEEP + lane_sum(passed)
