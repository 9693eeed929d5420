"""A plan as a row of integers, and the native loop that runs it: cut a window, call each step, copy the outputs.

Every step sees exactly one frame at a time, however the audio arrived. That is why chunking
cannot change a result.
"""

import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.core.plan import Plan, Step
from streamfront.native.compiler import entry_point, inline
from streamfront.native.kernel import IntRow, Kernel, Row, address_of, call, floats_at
from streamfront.native.lanes import FLUSH_DENORMALS, LANES, load, store, swap_float_mode
from streamfront.native.memory import frozen
from streamfront.native.parameters import CLOCK

# A program is this header, four words for each step, two for each output, the address of each input channel's window,
# and then the steps' arguments.
_CHANNELS, _WINDOW, _HOP, _LEAD, _SKIP, _DELAY, _STEPS, _OUTPUTS, _HEADER = range(9)
_WORD_BYTES, _FLOAT_BYTES = 8, 4


class _Offset(int):
    """A place in a stream's memory, which becomes an address once that memory exists."""


class Program:
    """What all the streams of a plan share. Each keeps its own copy of the words, just after its arrays."""

    def __init__(self, plan: Plan) -> None:
        grid, arrays = plan.grid, plan.arrays
        skip = grid.edges == "centre"  # a reflection leaves out the sample that it turns on
        windows = [
            _Offset(arrays[name].offset + _FLOAT_BYTES * start)
            for name, wire in plan.inputs.items()
            for start in range(0, wire.signal.width, grid.window)
        ]
        words: list[int] = [len(windows), grid.window, grid.hop, grid.lead, skip, plan.delay]
        words += [len(plan.steps), len(plan.outputs)]
        first_table = _HEADER + 4 * len(plan.steps) + 2 * len(plan.outputs) + len(windows)
        tables: list[int] = []
        self.python_steps: dict[int, Step] = {}
        """Steps in plain Python, by the word that each stream must set to an entry of its own."""
        self.coefficients = _coefficients(plan)
        """The words point into these arrays, so they must live as long."""
        for step in plan.steps:
            table = _Offset(plan.state_bytes + _WORD_BYTES * (first_table + len(tables)))
            if isinstance(step.design.step, Kernel):
                words.append(step.design.step.address)
                tables += _argument_table(plan, step, self.coefficients[step.key])
            else:
                self.python_steps[len(words)] = step
                words.append(0)
            words += [table, step.delay, plan.delay - step.delay if step.design.endless else step.design.lookahead]
        for wire in plan.outputs.values():
            words += [_Offset(arrays[wire.key].offset), wire.signal.width]
        words += windows + tables
        self._words = np.array(words, np.int64)
        self._movable = np.array([isinstance(word, _Offset) for word in words], np.int64)
        self.memory_bytes = plan.state_bytes + self._words.nbytes

    def load(self, memory: NDArray[np.uint8]) -> NDArray[np.int64]:
        """Write the words at the end of a stream's memory, pointing into it."""
        words = memory[-self._words.nbytes :].view(np.int64)
        words[:] = self._words + self._movable * address_of(memory)
        return words


_programs: weakref.WeakKeyDictionary[Plan, Program] = weakref.WeakKeyDictionary()


def program_for(plan: Plan) -> Program:
    """The plan's shared program. Making it loads or compiles the kernels."""
    return _programs.get(plan) or _programs.setdefault(plan, Program(plan))


def _coefficients(plan: Plan) -> dict[str, dict[str, Any]]:
    """Each step's coefficients, with arrays in the types that it asks for. Steps that run one model share a copy."""
    copies: dict[tuple[int, Any], NDArray[Any]] = {}

    def copy_of(value: NDArray[Any], dtype: Any) -> NDArray[Any]:
        if (key := (id(value), dtype)) not in copies:
            copies[key] = frozen(value, dtype)
        return copies[key]

    return {
        step.key: {
            name: copy_of(value, parameter.dtype) if isinstance(value, np.ndarray) else value
            for name, parameter, value in step.arguments
            if value is not None or name in step.design.coefficients
        }
        for step in plan.steps
    }


def _argument_table(plan: Plan, step: Step, coefficients: dict[str, Any]) -> list[int]:
    owned, words = step.arrays, []
    for name, parameter, _ in step.arguments:
        if name in owned:
            key = owned[name]
            offset, shape = (plan.arrays[key].offset, plan.arrays[key].shape) if key else (0, (0,))
            parameter.check(name, len(shape), plan.arrays[key or "samples"].dtype)
            words += [_Offset(offset), *shape]
        elif name not in CLOCK:
            words += parameter.words(name, coefficients[name])
    return words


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


@entry_point
def run(program: IntRow, samples: Row, block: Row, received: int, count: int, total: int) -> int:
    """Run the steps on each window that `samples` completes, and write `count` frames of the outputs to `block`.

    `samples` has one channel after another. `received` samples came before these, and the stream has `total` frames.
    Gives the number of a failed step, or 0.
    """
    size, hop, lead = program[_WINDOW], program[_HOP], program[_LEAD]
    channels, windows = program[_CHANNELS], program[_HEADER + 4 * program[_STEPS] + 2 * program[_OUTPUTS] :]
    length = len(samples) // channels
    tick = max((received + lead - size) // hop + 1, 0)
    filled = received + lead - tick * hop
    taken = row = failed = 0
    mode = swap_float_mode(FLUSH_DENORMALS)
    while not failed:
        part = min(size - filled, length - taken)
        for channel in range(channels):
            _move(samples, channel * length + taken, floats_at(windows[channel], size), filled, part)
        taken += part
        if filled + part < size:
            break
        if tick == 0:
            for channel in range(channels):
                window = floats_at(windows[channel], size)
                for i in range(lead):
                    window[lead - 1 - i] = window[min(lead + i + program[_SKIP], size - 1)]
        failed = _tick(program, tick, total)
        if tick >= program[_DELAY]:
            _emit(program, block, row, count)
            row += 1
        filled = size - hop
        for channel in range(channels):
            window = floats_at(windows[channel], size)
            _move(window, hop, window, 0, filled)
        tick += 1
    swap_float_mode(mode)
    return failed
