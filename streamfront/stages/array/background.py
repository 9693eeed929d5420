"""What the beamformer removes beside noise: the speech that went on before a wake word, such as a television's.

It is known by its spatial covariance. Other sound is told from it by its novelty: the log of its power when whitened by
that covariance, over its plain power. That is about 0 for the background, however loud, and 1 to 2 for another place.
"""

from typing import NamedTuple

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import Cube, DoubleRow, Row, Table
from streamfront.native.lanes import LANES, Lanes, lane_sum, load, maximum, minimum, splat
from streamfront.native.maths import log
from streamfront.stages.analysis.complex_bins import get, put
from streamfront.stages.array import hermitian as h
from streamfront.stages.array.spectra import BLOCK_S, gather

OPEN, SEEKING, REMOVING = range(3)
"""The modes: all speech is kept; the first speech from another place is awaited; the background is removed."""
MODE, ORDER, AGO_S, _FOUND_S, _LEAST, STATUS = range(6)
"""The values of `Background.status`, and their count. A listener writes the first three."""
AT_WORD, AT_WHAT_FOLLOWS, RELEASE = 1, 2, 3
"""The orders. The first two take the speech until `AGO_S` before now for the background."""

KEEP = 1 - BLOCK_S / 4
"""What a frame leaves of the slow covariances."""
KEPT, _KEPT_EVERY = 8, 15
"""How many earlier states of the speech's covariance there are, and the frames between them."""

_LOADING = 1e-3
_LOW_HZ, _HIGH_HZ = 240, 6400
LEAST_MASK = 0.2
"""Under a television, the mask may take a person for part of a babble."""
_LEAST_BINS = 20.0  # a frame with fewer bins of speech proves less
_NOVEL = 0.35, 0.6  # the least novelty of another place, with two microphones and with more
_NOVEL_WORD = 0.15  # that of a whole word, which is measured more surely
_WORD_SHARE = 0.6  # later speech needs no more than this share of the word's novelty
_NOVEL_START, _START_S = 1.33, 0.08  # with no word: the multiple of that least, and for how long
_TALK = 0.3  # the least power of a background's speech, as a share of its noise's
_FAR_LOUDER = 300.0  # a word with this power over the background's needs no help


class Background(NamedTuple):
    """The covariances have a matrix for each vector of bins."""

    noise: Cube
    speech: Cube
    """That of all recent speech."""
    earlier: Cube
    """A ring of `speech` as it was."""
    unwanted: Cube
    """That of the speech to remove."""
    status: DoubleRow


class Workspace(NamedTuple):
    factor: Table
    heard: Table
    column: Table


@inline
def _judged(bin_hz: float, bins: int) -> range:
    return range(int(_LOW_HZ / bin_hz) // LANES, min(int(_HIGH_HZ / bin_hz), bins) // LANES)


@inline
def factorise(
    background: Background, group: int, is_removed: bool, loading: float, floor: Lanes, factor: Table
) -> Lanes:
    """Factor the covariance of the noise, or of the whole background, scaled to unit trace. Gives that trace.

    Its diagonal gains the share `loading` of that, and `floor`.
    """
    h.scale_into(background.noise[group], splat(1.0), factor)
    h.add_into(background.unwanted[group], splat(1.0 if is_removed else 0.0), factor)
    power = h.trace(factor)
    h.scale_into(factor, 1.0 / power, factor)
    h.cholesky(factor, (minimum(floor / power, 1e3) + loading) / len(factor), factor)
    return power


@inline
def _novelty(whitened: Lanes, plain: Lanes, channels: int) -> Lanes:
    """It stays within 5 of 0, whatever the state."""
    return log(minimum(maximum(whitened / (plain * channels), 0.01), 100.0))


@subroutine
def _judge_frame(
    background: Background, spectra: Table, index: int, mask: Row, bin_hz: float, work: Workspace
) -> np.float32:
    """The novelty of a frame's speech."""
    summed = weights = splat(0.0)
    for group in _judged(bin_hz, len(mask)):
        power = factorise(background, group, True, _LOADING, splat(0.0), work.factor)
        gather(spectra, index, len(mask), group * LANES, work.heard)
        plain = h.squared_norm(work.heard)
        h.whiten(work.factor, work.heard)
        weight = maximum(load(mask, group * LANES), LEAST_MASK) * plain / (plain + power)
        summed += weight * _novelty(h.squared_norm(work.heard), plain, len(spectra))
        weights += weight
    return lane_sum(summed) / (lane_sum(weights) + np.float32(_LEAST_BINS))


@subroutine
def _word_stands_apart(background: Background, word: Cube, bin_hz: float, work: Workspace) -> bool:
    """Whether somebody was talking, from another place than the word's, and loudly enough to matter."""
    summed = weights = heard = usual = splat(0.0)
    factor, unit, column = work
    for group in _judged(bin_hz, len(word) * LANES):
        power = factorise(background, group, True, _LOADING, splat(0.0), factor)
        plain, whitened = h.trace(word[group]), splat(0.0)
        for channel in range(len(factor)):  # the trace of the inverse times the word's covariance
            for at in range(0, unit.shape[1], LANES):
                put(unit, at, (splat(1.0 if at == channel * LANES else 0.0), splat(0.0)))
            h.multiply(word[group], unit, column)
            h.solve(factor, column)
            whitened += get(column, channel * LANES)[0]
        weight = plain / (plain + power)
        summed += weight * _novelty(whitened, plain, len(factor))
        weights, heard, usual = weights + weight, heard + plain, usual + power
    novelty = lane_sum(summed) / (lane_sum(weights) + _LEAST_BINS)
    background.status[_LEAST] = _WORD_SHARE * novelty
    return novelty > _NOVEL_WORD and lane_sum(heard) < _FAR_LOUDER * lane_sum(usual)


@inline
def _is_talk(background: Background, bin_hz: float) -> bool:
    """Whether the background holds speech, and not noise alone."""
    excess = splat(0.0)
    for group in _judged(bin_hz, len(background.noise) * LANES):
        excess += h.trace(background.unwanted[group]) - h.trace(background.noise[group]) * _TALK
    return bool(lane_sum(excess) > 0)


@inline
def _aim(background: Background, number: int, target: Cube, bin_hz: float, work: Workspace) -> None:
    """Split the speech into what came before the person began, and what came since."""
    _, speech, earlier, unwanted, status = background
    ago = int(min(max(status[AGO_S] / BLOCK_S, 1), (KEPT - 1) * _KEPT_EVERY))
    then = max(number - ago, 0) // _KEPT_EVERY
    decay, before = KEEP ** (number - then * _KEPT_EVERY), earlier[then % KEPT * len(speech) :]
    for group in range(len(speech)):
        if status[MODE] != REMOVING:
            h.scale_into(before[group], splat(1.0), unwanted[group])
        if status[ORDER] == AT_WORD:
            h.scale_into(speech[group], splat(1 / max(1 - decay, 0.01)), target[group])
            h.add_into(before[group], splat(-decay / max(1 - decay, 0.01)), target[group])
    status[MODE], status[_FOUND_S], status[_LEAST] = SEEKING if _is_talk(background, bin_hz) else OPEN, 0, 1
    if status[ORDER] == AT_WORD and status[MODE] == SEEKING:
        status[MODE] = REMOVING if _word_stands_apart(background, target, bin_hz, work) else OPEN


@subroutine
def obey(background: Background, number: int, target: Cube, bin_hz: float, work: Workspace) -> None:
    """Carry out a listener's order, if there is one, and keep the earlier states. A word becomes the `target`."""
    _, speech, earlier, unwanted, status = background
    groups = len(speech)
    if status[ORDER] == RELEASE:  # the person's speech must be no background to their next request
        status[MODE] = OPEN
        for at in range(len(earlier)):
            h.scale_into(unwanted[at % groups], splat(1.0), earlier[at])
            h.scale_into(unwanted[at % groups], splat(1.0), speech[at % groups])
    elif status[ORDER] == AT_WORD or (status[ORDER] == AT_WHAT_FOLLOWS and status[MODE] != REMOVING):
        _aim(background, number, target, bin_hz, work)
    status[ORDER] = 0
    if number % _KEPT_EVERY == 0:
        for group in range(groups):
            h.scale_into(speech[group], splat(1.0), earlier[number // _KEPT_EVERY % KEPT * groups + group])


@inline
def novelty_of(background: Background, spectra: Table, index: int, mask: Row, bin_hz: float, work: Workspace) -> float:
    """A frame's novelty, as a multiple of the least that another place has. It ends the search for the person."""
    status = background.status
    if status[MODE] == OPEN:
        return 0.0
    novelty = _judge_frame(background, spectra, index, mask, bin_hz, work)
    novelty /= min(max(status[_LEAST], 2 * _NOVEL_WORD), _NOVEL[int(len(spectra) > 2)])
    if status[MODE] == SEEKING:
        status[_FOUND_S] = status[_FOUND_S] + BLOCK_S if novelty > _NOVEL_START else 0
        status[MODE] = REMOVING if status[_FOUND_S] >= _START_S else SEEKING
    return float(novelty)
