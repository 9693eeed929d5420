"""The linear echo filter for an array: an echo path for each microphone, with one delay and one loudspeaker model.

Those two are learned from the microphones' mix, which is filtered as it would be with no array.
"""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Shape, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.maths import copy
from streamfront.stages.analysis.fft import Fft
from streamfront.stages.echo.adaptive_filter import (
    CANCELLED,
    NO_ECHO,
    EchoFilter,
    Microphone,
    Scratch,
    adapt,
    cancel,
    filter_block,
)
from streamfront.stages.echo.blocks import Blocks, BlockTiming, block_slice, blocks_due
from streamfront.stages.echo.kalman import PARTITIONS, weigh_error
from streamfront.stages.echo.playback import Playback


class ArrayEchoFilter(EchoFilter):
    """`EchoFilter`, which also subtracts the echo from each of an array's microphones."""

    type: Literal["array_echo_filter"] = "array_echo_filter"  # type: ignore[assignment]
    microphones: Reads = "array.blocks"
    errors: Writes = "array.blocks"

    def design(self, grid: Grid, *inputs: Any, **_: Any) -> Design:
        *of_mix, microphones = inputs
        design, blocks, channels = super().design(grid, *of_mix), Blocks(grid), microphones.channels or 0
        blocks.expect(microphones if channels else Signal(), blocks.room, "array_blocks")

        def for_each(arrays: Any) -> dict[str, Shape]:
            shapes = {name: np.atleast_1d(arrays[name]).tolist() for name in Microphone._fields if name in arrays}
            return {**arrays, **{f"each_{name}": (channels * rows, *rest) for name, (rows, *rest) in shapes.items()}}

        return replace(
            design,
            step=_filter_microphones,
            outputs=[*design.outputs, microphones],
            state=for_each(design.state),
            scratch=for_each(design.scratch),
            cost=design.cost * (1 + channels),
        )


class _Microphones(NamedTuple):
    """The arrays of `Microphone`, one microphone's after another's."""

    each_path: Cube
    each_evidence: Cube
    each_side_path: Cube
    each_side_evidence: Cube
    each_last: Row
    each_loudest_heard: Row
    each_recent: Row


@inline
def _rows(array: Any, channel: int, channels: int) -> slice:
    rows = len(array) // channels
    return slice(channel * rows, (channel + 1) * rows)


@kernel
def _filter_microphones(
    pairs: Row,
    delay_ms: Row,
    audible: Row,
    sides: Row,
    microphones: Table,
    reports: Row,
    errors: Table,
    frame: int,
    timing: BlockTiming,
    fft: Fft,
    deemphasis: Row,
    ramp: Row,
    playback: Playback,
    mix: Microphone,
    each: _Microphones,
    scratch: Scratch,
) -> None:
    (first, count), is_stereo, n = blocks_due(timing, frame), len(sides) > 0, len(microphones)
    for number in range(first, first + count):
        signals = pairs, delay_ms, audible, sides, reports
        outcome = filter_block(signals, number, number - first, timing, fft, deemphasis, ramp, playback, mix, scratch)
        at = block_slice(errors[0], timing, number - first)
        for m in range(n):
            heard, error = microphones[m, at][: timing.stride], errors[m, at][: timing.stride]
            own = Microphone(
                each[0][_rows(each[0], m, n)],
                each[1][_rows(each[1], m, n)],
                each[2][_rows(each[2], m, n)],
                each[3][_rows(each[3], m, n)],
                each[4][_rows(each[4], m, n)],
                each[5][_rows(each[5], m, n)],
                each[6][_rows(each[6], m, n)],
            )
            if outcome == NO_ECHO:
                copy(heard, error)
            elif cancel(own, playback, number, is_stereo, heard, error, fft, scratch) == CANCELLED == outcome:
                weigh_error(scratch.spectrum, playback.played[number % PARTITIONS], own.recent, scratch.powers)
                adapt(own, playback, number, timing.stride, is_stereo, audible[0] > 0, fft, scratch)
