"""The residual echo suppressor: a network turns down the echo that the adaptive filter leaves."""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from streamfront import models
from streamfront.core.grid import Grid
from streamfront.core.stage import Design, ModelPath, ModelStage, Reads, Shape, Signal, Writes
from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.lanes import LANES, lane_sum, load, splat, store
from streamfront.stages.analysis.complex_bins import get, power_of, put
from streamfront.stages.analysis.stft import BINS, Stft, analyse, overlap_add, read_ring
from streamfront.stages.echo import suppressor_features
from streamfront.stages.echo.adaptive_filter import report_width
from streamfront.stages.echo.blocks import Blocks, BlockTiming, EchoStage, block_slice, blocks_due, energy_of, slide
from streamfront.stages.echo.suppressor_features import compute_suppressor_features
from streamfront.stages.networks.band_split import BandSplitBuffers, BandSplitShape, BandSplitWeights, forward
from streamfront.stages.networks.stft_features import FRAME_FEATURES, unpool

NETWORK = BandSplitShape(blocks=1, taps=1)

_GUIDE_BIN = 240  # from this bin, at 6 kHz, what is kept also serves for all that lies above the filter's bins
_SMEARED = 4  # a voice and an echo may partly cancel, so a voice alone can be somewhat louder than both
_METER_FORGETTING = 0.92  # about a quarter of a second


class EchoSuppressor(EchoStage, ModelStage):
    """The residual echo suppressor. It gives all later stages the microphone less its echo, in place of `samples`.

    While there is no echo, no sample changes.
    """

    type: Literal["echo_suppressor"] = "echo_suppressor"
    source: Reads = "echo.filtered"
    delay: Reads = "echo_delay_ms"
    like: Reads = "samples"
    """The windows that it replaces."""
    target: Writes = "samples"
    removed: Writes = "echo_removed_db"
    """The echo return loss enhancement (ERLE) of the whole canceller, in dB, over about a quarter of a second."""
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
            "weights": NETWORK.weights(models.load("echo", self.model, samples, self.edition)),
            "timing": blocks.timing,
            **blocks.tables(),
            "floor": 10 ** (-self.max_suppression_db / 20),
            "start": blocks.skipped + blocks.held_back,
            "lookahead": lookahead,
        }
        state: dict[str, Shape] = {
            "recent": (2, 2 * blocks.room),
            "finished": ((grid.window + lookahead * grid.hop) // blocks.stride + 2, blocks.room),
            "tracked": suppressor_features.TRACKED,
            "trails": suppressor_features.TRAILS,
            "meter": 2,
        }
        scratch: dict[str, Shape] = {
            "work": blocks.work,
            "spectra": (2, *blocks.spectrum),
            "products": suppressor_features.PRODUCTS,
            "features": FRAME_FEATURES,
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


class _State(NamedTuple):
    recent: Table
    """The last two blocks of the microphone, and of the filter's error."""
    finished: Table
    """A ring buffer of output samples."""
    tracked: Row
    trails: Table
    """With `tracked`, the state of the input features."""
    meter: Row
    """The running energies before and after, for the ERLE."""


class _Scratch(NamedTuple):
    spectra: Cube
    products: Table
    features: Row


@subroutine
def _apply_gains(heard: Table, error: Table, gains: Row, floor: float | np.float32, meter: Row) -> None:
    """Apply the gains to the error, never leaving more than the microphone held. `heard` becomes the change to it."""
    given = kept = given_high = kept_high = splat(0.0)
    for k in range(0, BINS, LANES):
        gain, old = load(gains, k) * (1 - floor) + floor, get(error, k)
        new = old[0] * gain, old[1] * gain
        put(error, k, new)
        given, kept = given + power_of(get(heard, k)), kept + power_of(new)
        if k >= _GUIDE_BIN:
            given_high, kept_high = given_high + power_of(get(heard, k)), kept_high + power_of(new)
    meter[0] += lane_sum(given)
    meter[1] += min(lane_sum(kept), lane_sum(given))
    cap, high = _gain_down_to(lane_sum(kept), lane_sum(given)), _gain_down_to(lane_sum(given_high), lane_sum(kept_high))
    for row in range(2):
        for k in range(0, heard.shape[1], LANES):
            before = load(heard, (row, k))
            store(heard, (row, k), (load(error, (row, k)) * cap if k < BINS else before * high) - before)


@subroutine
def _limit_smearing(heard: Row, output: Row) -> None:
    """A frame smears sound over its length. Keep that out of any 5 ms in which the microphone fell silent."""
    for quarter in range(4):
        start, end = quarter * len(heard) // 4, (quarter + 1) * len(heard) // 4
        given, kept = energy_of(heard, start, end), energy_of(output, start, end)
        if kept > _SMEARED * given:
            gain = _gain_down_to(kept, given)
            for i in range(start, end):
                output[i] *= gain


@subroutine
def _gain_down_to(energy: float | np.float32, most: float | np.float32) -> np.float32:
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
    timing: BlockTiming,
    start: int,
    lookahead: int,
    floor: float,
    stft: Stft,
    weights: BandSplitWeights,
    buffers: BandSplitBuffers,
    state: _State,
    scratch: _Scratch,
) -> None:
    (recent, finished, tracked, trails, meter), (spectra, products, features) = state, scratch
    (first, count), stride, taps = blocks_due(timing, frame), timing.stride, buffers.taps
    room = finished.shape[1]
    for number in range(first, first + count):
        report = reports[block_slice(reports, timing, number - first)]
        older, newer = finished[(number - 1) % len(finished)], finished[number % len(finished)]
        for i in range(0, room, LANES):
            store(newer, i, splat(0.0))
        for side in range(2):  # the microphone, and the filter's error
            slide(recent[side], report[side * room :][:stride])
        meter[0], meter[1] = meter[0] * _METER_FORGETTING, meter[1] * _METER_FORGETTING

        if delay_ms[0] > 0:
            for side in range(2):
                analyse(stft, recent[side], spectra[side])
            possible = compute_suppressor_features(
                spectra[0], spectra[1], report[2 * room :], tracked, trails, products, features
            )
            forward(weights, features, buffers)
            unpool(taps)
            _apply_gains(spectra[0], spectra[1], taps[0], floor if possible else np.float32(1), meter)
            overlap_add(stft, spectra[0], older, newer)
        for i in range(0, stride, LANES):
            store(older, i, load(older, i) + load(recent, (0, i)))
        if delay_ms[0] > 0:
            _limit_smearing(recent[0, :stride], older)
    read_ring(finished, stride, start + max(frame - lookahead, 0) * timing.hop, samples)
    removed_db[0] = 10 * math.log10((abs(meter[0]) + 1e-16) / (abs(meter[1]) + 1e-16))
