"""Turn down the echo that the filter leaves, and give the microphone back as windows of samples."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from pydantic import Field

from streamfront import models
from streamfront.analysis.bins import get, power_of, put
from streamfront.analysis.overlap import BINS, analyse, give, synthesise
from streamfront.echo import cues as echo_cues
from streamfront.echo.blocks import Blocks, EchoStage, due, energy_of, part, slide, stride_of
from streamfront.echo.cues import describe_echo
from streamfront.echo.filter import report_width
from streamfront.grid import Grid
from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Cube, IntRow, Row, Table, kernel
from streamfront.native.lanes import LANES, lane_sum, load, splat, store
from streamfront.networks.banded import Banded, WordCube, confer, decode, encode, look_back
from streamfront.networks.fine_cues import FRAME_CUES, spread
from streamfront.stage import Design, ModelPath, ModelStage, Reads, Shape, Signal, Writes

NETWORK = Banded(blocks=1, taps=1)

_GUIDE = 240  # from this bin, at 6 kHz, what is kept also serves for all that lies above the filter's bins
_SMEARED = 4  # a voice and an echo may partly cancel, so a voice alone can be somewhat louder than both
_METER_KEEP = 0.92  # about a quarter of a second


class EchoSuppressor(EchoStage, ModelStage):
    """The microphone less its echo, for all later stages. While there is no echo, no sample changes."""

    type: Literal["echo_suppressor"] = "echo_suppressor"
    source: Reads = "echo.filtered"
    delay: Reads = "echo_delay_ms"
    like: Reads = "samples"
    """The windows that it replaces."""
    target: Writes = "samples"
    removed: Writes = "echo_removed_db"
    max_suppression_db: float = Field(default=80, ge=0, le=120)
    """The most that the network turns anything down. At 0, only the filter acts."""
    model: ModelPath = None
    """A file from `streamfront train echo`, in place of the shipped one."""

    def design(self, grid: Grid, reports: Signal, delay: Signal, samples: Signal) -> Design:
        samples.expect("samples")
        blocks = Blocks(grid)
        blocks.expect(reports, report_width(blocks), "echo_filter")
        lookahead = -(-(blocks.held_back + blocks.wait + blocks.stride) // grid.hop)
        coefficients = {
            **NETWORK.coefficients(models.load("echo", self.model, samples, self.edition)),
            **blocks.timing,
            **blocks.tables(),
            "floor": 10 ** (-self.max_suppression_db / 20),
            "start": blocks.skipped + blocks.held_back,
            "hop": grid.hop,
            "lookahead": lookahead,
        }
        state: dict[str, Shape] = {
            "recent": (2, 2 * blocks.room),
            "finished": ((grid.window + lookahead * grid.hop) // blocks.stride + 2, blocks.room),
            "tracked": echo_cues.TRACKED,
            "trails": echo_cues.TRAILS,
            "meter": 2,
        }
        scratch: dict[str, Shape] = {
            "work": blocks.work,
            "spectra": (2, *blocks.spectrum),
            "products": echo_cues.PRODUCTS,
            "cues": FRAME_CUES,
        }
        return Design(
            _suppress_echo,
            outputs=[samples, Signal()],
            coefficients=coefficients,
            state={**state, **NETWORK.state},
            scratch={**scratch, **NETWORK.scratch},
            lookahead=lookahead,
            cost=(2 * NETWORK.operations + 8 * blocks.size * math.log2(blocks.size)) * blocks.share,
            endless=True,
        )


@subroutine
def _take_away(heard: Table, left: Table, gains: Row, floor: float | np.float32, meter: Row) -> None:
    """Overwrite `heard` with the change to it. What is kept is never louder than what was heard."""
    given = kept = given_high = kept_high = splat(0.0)
    for k in range(0, BINS, LANES):
        gain, old = load(gains, k) * (1 - floor) + floor, get(left, k)
        new = old[0] * gain, old[1] * gain
        put(left, k, new)
        given, kept = given + power_of(get(heard, k)), kept + power_of(new)
        if k >= _GUIDE:
            given_high, kept_high = given_high + power_of(get(heard, k)), kept_high + power_of(new)
    meter[0] += lane_sum(given)
    meter[1] += min(lane_sum(kept), lane_sum(given))
    cap, high = _share(lane_sum(kept), lane_sum(given)), _share(lane_sum(given_high), lane_sum(kept_high))
    for row in range(2):
        for k in range(0, heard.shape[1], LANES):
            before = load(heard, (row, k))
            store(heard, (row, k), (load(left, (row, k)) * cap if k < BINS else before * high) - before)


@subroutine
def _confine(heard: Row, output: Row) -> None:
    """A frame smears sound over its length. Keep that out of any 5 ms in which the microphone fell silent."""
    for quarter in range(4):
        start, end = quarter * len(heard) // 4, (quarter + 1) * len(heard) // 4
        given, kept = energy_of(heard, start, end), energy_of(output, start, end)
        if kept > _SMEARED * given:
            gain = _share(kept, given)
            for i in range(start, end):
                output[i] *= gain


@subroutine
def _share(energy: float | np.float32, most: float | np.float32) -> np.float32:
    """The gain, of at most 1, that brings one energy down to another."""
    return np.float32(math.sqrt(most / energy) if energy > most else 1)


@kernel
def _suppress_echo(
    reports: Row,
    delay_ms: Row,
    like: Row,
    samples: Row,
    removed_db: Row,
    frame: int,
    timing: IntRow,
    start: int,
    hop: int,
    lookahead: int,
    floor: float,
    taper: Row,
    radices: IntRow,
    roots: Table,
    twiddles: Row,
    turns: Table,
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
    recent: Table,
    finished: Table,
    tracked: Row,
    trails: Table,
    meter: Row,
    band_state: Cube,
    whole_state: Table,
    work: Table,
    spectra: Cube,
    products: Table,
    cues: Row,
    taps: Table,
    rows: Row,
    sums: Row,
    whole: Row,
) -> None:
    (first, count), stride, transform = due(timing, frame), stride_of(timing), (radices, roots, twiddles, turns)
    room = finished.shape[1]
    for number in range(first, first + count):
        report = reports[part(reports, timing, number - first)]
        older, newer = finished[(number - 1) % len(finished)], finished[number % len(finished)]
        for i in range(0, room, LANES):
            store(newer, i, splat(0.0))
        for side in range(2):  # the microphone, and what the filter left of it
            slide(recent[side], report[side * room :][:stride])
        meter[0], meter[1] = meter[0] * _METER_KEEP, meter[1] * _METER_KEEP

        if delay_ms[0] > 0:
            for side in range(2):
                analyse(recent[side], taper, transform, work, spectra[side])
            possible = describe_echo(spectra[0], spectra[1], report[2 * room :], tracked, trails, products, cues)
            encode(cues, see, places, enter, rows)
            look_back(recall[0], recalled[0], band_state[0], rows, sums)
            confer(0, (tell, hear, heard), (gather, memory, scatter), whole_state[0], rows, sums, whole)
            decode(cues, leave, head, rows, sums, taps)
            spread(taps)
            _take_away(spectra[0], spectra[1], taps[0], floor if possible else np.float32(1), meter)
            synthesise(spectra[0], taper, transform, work, older, newer)
        for i in range(0, stride, LANES):
            store(older, i, load(older, i) + load(recent, (0, i)))
        if delay_ms[0] > 0:
            _confine(recent[0, :stride], older)
    give(finished, stride, start + max(frame - lookahead, 0) * hop, samples)
    removed_db[0] = 10 * math.log10((abs(meter[0]) + 1e-16) / (abs(meter[1]) + 1e-16))
