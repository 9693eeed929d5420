"""From the array's spectra back to samples, by overlap-add: as windows, or as the residual echo suppressor's blocks."""

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Writes
from streamfront.errors import ConfigError
from streamfront.native.compiler import subroutine
from streamfront.native.kernel import Row, Table, kernel
from streamfront.native.lanes import LANES, load, splat, store
from streamfront.native.maths import copy
from streamfront.stages.analysis.complex_bins import put
from streamfront.stages.analysis.fft import size_of
from streamfront.stages.analysis.stft import Stft, read_ring, to_samples
from streamfront.stages.array.spectra import OVERLAP, ArrayStage, LongFrames, bin_at
from streamfront.stages.echo.adaptive_filter import report_width
from streamfront.stages.echo.blocks import BlockTiming, block_slice, blocks_due


class ArraySynthesis(ArrayStage):
    """One channel of the array's spectra as windows of samples. By default they replace the input's."""

    type: Literal["array_synthesis"] = "array_synthesis"
    source: Reads = "array.beam"
    like: Reads = "microphones"
    """The windows that it stands in for."""
    target: Writes = "samples"
    audio: Writes = "array.audio"
    """The same samples, a hop at a time."""
    channel: int = Field(default=0, ge=0)
    """Counted from 0."""

    def design(self, grid: Grid, spectra: Signal, samples: Signal) -> Design:
        samples.expect("samples")
        frames, held_back = LongFrames(grid), spectra.analysis.get("held_back", 0)
        if self.channel >= (channels := frames.channels_of(spectra)):
            raise ConfigError(f"channel {self.channel} does not exist: its source has {channels}, counted from 0")
        blocks = frames.blocks
        lookahead = -(-(held_back + blocks.wait + frames.length - blocks.stride) // grid.hop)
        coefficients = {"channel": self.channel, "start": blocks.skipped + held_back, "lookahead": lookahead}
        return Design(
            _synthesise_windows,
            outputs=[samples.but(channels=None), Signal(grid.hop, "audio")],
            coefficients={**frames.tables(), **coefficients, "lead": min(grid.lead, grid.window - grid.hop)},
            state={"finished": ((grid.window + lookahead * grid.hop) // blocks.stride + 2, blocks.room)},
            scratch=frames.scratch,
            lookahead=lookahead,
            cost=frames.cost,
            endless=True,
        )


class ArrayEchoReport(ArrayStage):
    """The echo filter's report on the mix, with the beam in place of its error, for the echo suppressor."""

    type: Literal["array_echo_report"] = "array_echo_report"
    source: Reads = "array.beam"
    report: Reads = "echo.filtered"
    target: Writes = "echo.filtered"

    def design(self, grid: Grid, beam: Signal, report: Signal) -> Design:
        frames = LongFrames(grid)
        blocks, width = frames.blocks, report_width(frames.blocks)
        frames.channels_of(beam)
        blocks.expect(report, width, "echo_filter")
        lookahead = -(-(frames.length - blocks.stride) // grid.hop)
        rows = (grid.window + lookahead * grid.hop) // blocks.stride + 2
        return Design(
            _synthesise_reports,
            outputs=[report],
            coefficients={**frames.tables(), "lookahead": lookahead},
            state={"finished": (rows, blocks.room), "waiting": (rows, width)},
            scratch=frames.scratch,
            lookahead=lookahead,
            cost=frames.cost,
            endless=True,
        )


@subroutine
def _overlap_add(
    spectra: Table, channel: int, index: int, number: int, stft: Stft, spectrum: Table, finished: Table
) -> None:
    """Add the frame that ends with block `number` to a ring of blocks."""
    window, fft, work = stft
    size, stride = size_of(fft), len(window) // OVERLAP
    for k in range(0, spectrum.shape[1], LANES):
        put(spectrum, k, bin_at(spectra, channel, index, size // 2, k) if k < size // 2 else (splat(0.0), splat(0.0)))
    to_samples(spectrum, work, fft)
    for part in range(OVERLAP):
        block = finished[(number + 1 - OVERLAP + part) % len(finished)]
        for i in range(0, stride, LANES):
            new = load(work, (0, part * stride + i)) * load(window, part * stride + i) * (2 * size / OVERLAP)
            store(block, i, new + load(block, i) if part < OVERLAP - 1 else new)


@kernel
def _synthesise_windows(
    spectra: Table,
    like: Table,
    samples: Row,
    audio: Row,
    frame: int,
    timing: BlockTiming,
    channel: int,
    start: int,
    lookahead: int,
    lead: int,
    stft: Stft,
    finished: Table,
    spectrum: Table,
) -> None:
    first, count = blocks_due(timing, frame)
    for index in range(count):
        _overlap_add(spectra, channel, index, first + index, stft, spectrum, finished)
    read_ring(finished, timing.stride, start + max(frame - lookahead, 0) * timing.hop, samples)
    copy(samples[lead : lead + len(audio)], audio)


@kernel
def _synthesise_reports(
    beam: Table,
    reports: Row,
    changed: Row,
    frame: int,
    timing: BlockTiming,
    lookahead: int,
    stft: Stft,
    finished: Table,
    waiting: Table,
    spectrum: Table,
) -> None:
    (first, count), (rows, room) = blocks_due(timing, frame), finished.shape
    for index in range(count):
        _overlap_add(beam, 0, index, first + index, stft, spectrum, finished)
        copy(reports[block_slice(reports, timing, index)], waiting[(first + index) % rows])
    first, count = blocks_due(timing, max(frame - lookahead, 0))
    for index in range(count):
        report, error = changed[block_slice(changed, timing, index)], finished[(first + index) % rows]
        copy(waiting[(first + index) % rows], report)
        for i in range(timing.stride):  # the microphone is the modelled echo and the error
            report[i], report[room + i] = report[i] - report[room + i] + error[i], error[i]
