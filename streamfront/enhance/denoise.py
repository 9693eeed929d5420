"""Audio with the noise taken out: analyse, describe, run the network, filter, and add the frames up again."""

from __future__ import annotations

import math
from typing import ClassVar, Literal

from pydantic import Field

from streamfront import models
from streamfront.analysis.overlap import Overlap, analyse, give, synthesise
from streamfront.audio.pcm import MAX_RATE, MIN_RATE
from streamfront.enhance.bin_filter import filter_bins
from streamfront.grid import Grid
from streamfront.native.kernel import Cube, IntRow, Row, Table, WordTable, kernel
from streamfront.native.lanes import padded
from streamfront.native.maths import copy
from streamfront.networks import fine_cues
from streamfront.networks.banded import Banded, WordCube, confer, decode, encode, look_back
from streamfront.networks.fine_cues import describe_finely, frames_heard
from streamfront.stage import Design, ModelPath, ModelStage, Reads, Shape, Signal, Writes

NETWORK = Banded(blocks=2, taps=6)
"""For each place: a gain, a turn of phase, and a complex weight for each neighbouring bin."""

# At first the network cannot know whether a faint sound is a noise to remove, or the hush of a good recording. So the
# attenuation starts at 14 dB and deepens by 17 dB a second, which also shields a first word.
_OPENING_FLOOR, _OPENING_FRAMES = 0.2, 25


class Denoise(ModelStage):
    """The speech alone, as a hop of samples a frame, at any analysis rate and on any grid."""

    _analysis_rates: ClassVar[tuple[int, int]] = MIN_RATE, MAX_RATE

    type: Literal["denoise"] = "denoise"
    source: Reads = "samples"
    target: Writes = "audio"
    max_attenuation_db: float = Field(default=40, ge=0, le=120)
    """The most that noise is turned down: the input is mixed back in at this level. At 0 nothing changes."""
    model: ModelPath = None
    """A file from `streamfront train clean`, in place of the shipped one."""

    def design(self, grid: Grid, samples: Signal) -> Design:
        samples.expect("samples")
        overlap = Overlap(grid.rate)
        stride, size = overlap.stride, overlap.size
        first = grid.window - grid.lead  # the samples that frame 0 brings
        common = math.gcd(grid.hop, stride)
        lag = 2 * stride - common + first % common  # the most that finished samples are behind the newest
        lookahead = max(-(-(grid.hop + lag - first) // grid.hop), 0)
        coefficients = {
            **NETWORK.coefficients(models.load("clean", self.model, samples, self.edition)),
            **fine_cues.cue_tables(stride, size),
            **overlap.tables(),
            "floor": 10 ** (-self.max_attenuation_db / 20),
            "first": first,
            "lookahead": lookahead,
        }
        state: dict[str, Shape] = {
            "recent": 2 * stride,
            "finished": ((first + lookahead * grid.hop) // stride + 2, padded(stride)),
            "before": (2, fine_cues.BINS),
            "tracked": fine_cues.TRACKED,
        }
        scratch: dict[str, Shape] = {
            "work": overlap.work,
            "spectrum": overlap.spectrum,
            "filtered": overlap.spectrum,
            "products": fine_cues.PRODUCTS,
            "cues": fine_cues.FRAME_CUES,
        }
        return Design(
            _denoise,
            outputs=[Signal(grid.hop, "audio")],
            coefficients=coefficients,
            state={**state, **NETWORK.state},
            scratch={**scratch, **NETWORK.scratch},
            lookahead=lookahead,
            cost=(2 * NETWORK.operations + 8 * size * math.log2(size)) * grid.hop / stride,
        )


@kernel
def _denoise(
    samples: Row,
    audio: Row,
    frame: int,
    first: int,
    lookahead: int,
    floor: float,
    taper: Row,
    radices: IntRow,
    roots: Table,
    twiddles: Row,
    turns: Table,
    advance: Table,
    sieves: WordTable,
    combs: WordTable,
    see: Table,
    places: Table,
    enter: Table,
    recall: Cube,
    recalled: Cube,
    tell: Cube,
    gather: WordCube,
    memory: WordCube,
    scatter: WordCube,
    hear: Cube,
    heard: Cube,
    leave: Table,
    head: Table,
    recent: Row,
    finished: Table,
    before: Table,
    tracked: Row,
    band_state: Cube,
    whole_state: Table,
    work: Table,
    spectrum: Table,
    filtered: Table,
    products: Table,
    cues: Row,
    taps: Table,
    rows: Row,
    sums: Row,
    whole: Row,
) -> None:
    transform, stride = (radices, roots, twiddles, turns), len(taper) // 2
    end = first + frame * len(audio)
    at = end - len(audio) if frame else 0
    while at < end:
        number, filled = divmod(at, stride)
        count, fresh = min(stride - filled, end - at), samples[len(samples) - (end - at) :]
        copy(fresh[:count], recent[stride + filled :])
        at += count
        if filled + count < stride:
            break

        analyse(recent, taper, transform, work, spectrum)
        describe_finely(spectrum, before, (advance, sieves, combs), tracked, products, cues)
        encode(cues, see, places, enter, rows)
        for block in range(len(recall)):
            look_back(recall[block], recalled[block], band_state[block], rows, sums)
            confer(block, (tell, hear, heard), (gather, memory, scatter), whole_state[block], rows, sums, whole)
        decode(cues, leave, head, rows, sums, taps)
        opening = _OPENING_FLOOR * math.exp(-frames_heard(tracked) / _OPENING_FRAMES)
        filter_bins(spectrum, taps, max(floor, opening), filtered)
        older, newer = finished[(number - 1) % len(finished)], finished[number % len(finished)]
        synthesise(filtered, taper, transform, work, older, newer)

        for part in range(2):
            copy(spectrum[part, : before.shape[1]], before[part])
        copy(recent[stride:], recent)
    give(finished, stride, max(frame - lookahead, 0) * len(audio), audio)
