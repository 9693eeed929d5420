"""One stream's memory, and the loop that cuts samples into frames and runs the steps.

Every step sees exactly one frame at a time, however the audio arrived. That is why chunking
cannot change a result.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from streamfront.errors import StreamError
from streamfront.native.compiler import entry_point, inline
from streamfront.native.kernel import CLOCK, ENTRY, IntRow, Kernel, Row, call, floats_at, parameters
from streamfront.native.lanes import FLUSH_DENORMALS, LANES, load, store, swap_float_mode
from streamfront.plan import Plan, Step, aligned_zeros, footprint

_OPEN = 1 << 62  # the length in frames of a stream that has not ended

# A program is a row of integers: this header, four for each step, two for each output.
_WINDOW_AT, _WINDOW, _HOP, _LEAD, _SKIP, _DELAY, _STEPS, _OUTPUTS, _HEADER = range(9)


class Engine:
    """Runs a plan over samples at the analysis rate."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.received = 0
        self.emitted = 0
        self._run = _run()
        self._width = sum(wire.signal.width for wire in plan.outputs.values())
        self._memory = aligned_zeros(plan.state_bytes)
        self._arrays: dict[str, NDArray[Any]] = {}
        offset = 0
        for key, (shape, dtype, _) in plan.arrays.items():
            self._arrays[key] = np.ndarray(shape, dtype, self._memory.data, offset)
            offset += footprint(shape, dtype)
        self._kept_alive: list[Any] = []
        self._failures: list[BaseException] = []
        self.can_fail = not all(isinstance(step.design.step, Kernel) for step in plan.steps)
        """Whether a step is plain Python, which may raise part-way through a push."""
        self._program = self._assemble()

    @property
    def state(self) -> Mapping[str, NDArray[Any]]:
        """The live arrays that, with `received`, make up the stream."""
        return {key: self._arrays[key] for key, (_, _, saved) in self.plan.arrays.items() if saved}

    def seek(self, received: int, ended: bool = False) -> None:
        """Set the count of samples so far, to go with restored state."""
        grid = self.plan.grid
        self.received = received
        self.emitted = grid.total(received) if ended else max(grid.complete(received) - self.plan.delay, 0)

    def reset(self) -> None:
        self._memory.fill(0)
        self.seek(0)

    def push(self, samples: NDArray[np.float32], total: int = _OPEN) -> NDArray[np.float32]:
        """Take contiguous float32 samples; give the block of the frames that they complete."""
        received = self.received + len(samples)
        count = self.plan.grid.complete(received) - self.plan.delay - self.emitted
        if count < 0:
            count = 0
        block = np.empty(count * self._width, np.float32)
        failed = self._run(self._program, samples, block, self.received, count, total)
        if failed:
            cause = self._failures.pop() if self._failures else None
            if cause is not None and not isinstance(cause, Exception):
                raise cause
            raise StreamError(f"stage {self.plan.steps[failed - 1].key} failed: {cause!r}") from cause
        self.received = received
        self.emitted += count
        return block

    def flush(self) -> NDArray[np.float32]:
        """Give the remaining frames, by padding the audio until the look-ahead has drained."""
        grid, received = self.plan.grid, self.received
        total, complete = grid.total(received), grid.complete(received)
        if total == self.emitted:
            return np.empty(0, np.float32)
        windows = total + self.plan.delay
        padding = np.zeros((windows - 1) * grid.hop + grid.window - grid.lead - received, np.float32)
        if grid.edges == "mirror":
            held = self._arrays["samples"][0 if complete else grid.lead : received + grid.lead - complete * grid.hop]
            if len(held):
                padding = np.pad(held, (0, len(padding)), "symmetric")[len(held) :]
        block = self.push(padding, total)
        self.received = received
        return block

    def _assemble(self) -> NDArray[np.int64]:
        plan, grid = self.plan, self.plan.grid
        skip = grid.edges == "centre"  # a reflection leaves out the sample that it turns on
        program = [self._address("samples"), grid.window, grid.hop, grid.lead, skip, plan.delay]
        program += [len(plan.steps), len(plan.outputs)]
        for step in plan.steps:
            program += [*self._bind(step), step.delay, step.design.lookahead]
        for wire in plan.outputs.values():
            program += [self._address(wire.key), wire.signal.width]
        return np.array(program, np.int64)

    def _address(self, key: str) -> int:
        return int(self._arrays[key].ctypes.data)

    def _bind(self, step: Step) -> tuple[int, int]:
        """The address of a step's entry, and of the table of its arguments."""
        function, expected = step.design.step, parameters(step.design.step)
        rows = [self._arrays[w.key] if w else self._arrays["samples"][:0] for w in (*step.inputs, *step.outputs)]
        arguments = dict(zip(expected, rows, strict=False)) | dict(step.coefficients)
        arguments |= {name: self._arrays[f"{step.key}/{name}"] for name in (*step.design.state, *step.design.scratch)}
        if isinstance(function, Kernel):
            words = [word for name, p in expected.items() if name not in CLOCK for word in p.words(arguments[name])]
            table = np.array(words, np.int64)
            self._kept_alive.append(table)
            return function.compiled.address, table.ctypes.data
        entry = ENTRY(_python_entry(function, arguments, self._failures))
        self._kept_alive.append(entry)
        return ctypes.cast(entry, ctypes.c_void_p).value or 0, 0


def _python_entry(
    function: Callable[..., None], arguments: Mapping[str, Any], failures: list[BaseException]
) -> Callable[[int, int, int], int]:
    wanted = [name for name in CLOCK if name in parameters(function)]

    def entry(_: int, frame: int, ended: int) -> int:
        clock = {"frame": frame, "ended": bool(ended)}
        try:
            function(**arguments, **{name: clock[name] for name in wanted})
        except BaseException as error:  # it cannot unwind through machine code, so `push` raises it
            failures.append(error)
            return 0
        return 1

    return entry


@inline
def _move(source: Row, start: int, target: Row, at: int, count: int) -> None:
    """Copy exactly `count` values, front first, so a row can also move towards its own start."""
    whole = count - count % LANES
    for i in range(0, whole, LANES):
        store(target, at + i, load(source, start + i))
    for i in range(whole, count):
        target[at + i] = source[start + i]


@inline
def _tick(program: IntRow, tick: int, total: int) -> int:
    """Run each step that has a frame to work on. Gives the number of a step that failed, or 0."""
    for number in range(program[_STEPS]):
        at = _HEADER + 4 * number
        frame = tick - program[at + 2]
        if 0 <= frame < total + program[at + 3] and not call(program[at], program[at + 1], frame, frame >= total):
            return number + 1
    return 0


@inline
def _emit(program: IntRow, block: Row, row: int, count: int) -> None:
    offset = 0
    for number in range(program[_OUTPUTS]):
        at = _HEADER + 4 * program[_STEPS] + 2 * number
        width = program[at + 1]
        _move(floats_at(program[at], width), 0, block, offset + row * width, width)
        offset += count * width


@entry_point(numba.int64(numba.int64[::1], numba.float32[::1], numba.float32[::1], *[numba.int64] * 3))
def _run(program: IntRow, samples: Row, block: Row, received: int, count: int, total: int) -> int:
    size, hop, lead = program[_WINDOW], program[_HOP], program[_LEAD]
    window = floats_at(program[_WINDOW_AT], size)
    tick = max((received + lead - size) // hop + 1, 0)
    filled = received + lead - tick * hop
    taken = row = failed = 0
    mode = swap_float_mode(FLUSH_DENORMALS)
    while not failed:
        part = min(size - filled, len(samples) - taken)
        _move(samples, taken, window, filled, part)
        taken += part
        if filled + part < size:
            break
        if tick == 0:
            for i in range(lead):
                window[lead - 1 - i] = window[min(lead + i + program[_SKIP], size - 1)]
        failed = _tick(program, tick, total)
        if tick >= program[_DELAY]:
            _emit(program, block, row, count)
            row += 1
        filled = size - hop
        _move(window, hop, window, 0, filled)
        tick += 1
    swap_float_mode(mode)
    return failed
