"""One stream's memory and its count of samples, advanced by the plan's program."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.core.plan import Plan, Step
from streamfront.core.program import program_for, run
from streamfront.errors import StreamError
from streamfront.native.kernel import ENTRY
from streamfront.native.loader import take_failure
from streamfront.native.memory import aligned_zeros
from streamfront.native.parameters import CLOCK, parameters

_OPEN = 1 << 62  # the length in frames of a stream that has not ended
_MISSING = object()


class Engine:
    """Runs a plan over samples at the analysis rate."""

    def __init__(self, plan: Plan) -> None:
        self.received = 0
        self.emitted = 0
        self._run = run()
        self._width, self._channels = plan.width, plan.rows
        self._memory = aligned_zeros(program_for(plan).memory_bytes)
        self._failures: list[BaseException] = []
        self.adopt(plan)
        self.can_fail = bool(self._entries)
        """Whether a step is plain Python, which may raise part-way through a push."""
        self._live = self._memory.data[: plan.state_bytes]
        self._backup = memoryview(bytearray(plan.state_bytes if self.can_fail else 0))

    def adopt(self, plan: Plan) -> None:
        """Go on under this plan, which may differ from the last only in its coefficients."""
        self.plan, self._shared = plan, program_for(plan)
        self._program = self._shared.load(self._memory)
        self._entries = {word: ENTRY(self._python_entry(step)) for word, step in self._shared.python_steps.items()}
        for word, entry in self._entries.items():
            self._program[word] = ctypes.cast(entry, ctypes.c_void_p).value or 0

    def array(self, key: str) -> NDArray[Any]:
        """One of the stream's live arrays."""
        slot = self.plan.arrays[key]
        return np.ndarray(slot.shape, slot.dtype, self._memory.data, slot.offset)

    @functools.cached_property
    def state(self) -> Mapping[str, NDArray[Any]]:
        """The live arrays that, with `received`, make up the stream."""
        return {key: self.array(key) for key, slot in self.plan.arrays.items() if slot.saved}

    def seek(self, received: int, ended: bool = False) -> None:
        """Set the count of samples so far, to go with restored state."""
        grid = self.plan.grid
        self.received = received
        self.emitted = grid.total(received) if ended else max(grid.complete(received) - self.plan.delay, 0)

    def reset(self) -> None:
        self._memory[: self.plan.state_bytes] = 0
        self.seek(0)

    def push(self, samples: NDArray[np.float32], total: int = _OPEN) -> NDArray[np.float32]:
        """Take float32 samples, one channel of `plan.inputs` after another; give the block of the frames completed.

        If a step in plain Python raises, the stream is left as it was.
        """
        received = self.received + len(samples) // self._channels
        count = self.plan.grid.complete(received) - self.plan.delay - self.emitted
        if count < 0:
            count = 0
        block = np.empty(count * self._width, np.float32)
        if self.can_fail:
            self._backup[:] = self._live
        failed = self._run(self._program, samples, block, self.received, count, total)
        if failed:
            if self.can_fail:
                self._live[:] = self._backup
            cause = self._failures.pop() if self._failures else take_failure()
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
        padding = np.zeros((self._channels, (windows - 1) * grid.hop + grid.window - grid.lead - received), np.float32)
        if grid.edges == "mirror":
            held = np.vstack([self.array(name) for name in self.plan.inputs])
            held = held[:, 0 if complete else grid.lead : received + grid.lead - complete * grid.hop]
            if held.size:
                padding[:] = np.pad(held, ((0, 0), (0, padding.shape[1])), "symmetric")[:, held.shape[1] :]
        block = self.push(padding.ravel(), total)
        self.received = received
        return block

    def _python_entry(self, step: Step) -> Callable[[int, int, int], int]:
        """The C entry of a step in plain Python. All that can be is bound here, and not on each call."""
        wanted, failures = parameters(step.design.step), self._failures
        values = {name: self.array(key) if key else np.empty(0, np.float32) for name, key in step.arrays.items()}
        values |= self._shared.coefficients[step.key]
        flat = (values.get(one.name, _MISSING) for one in step.arguments)
        bound = {name: value for name in wanted if (value := wanted[name].assemble(flat)) is not _MISSING}
        function, (takes_frame, takes_ended) = step.design.step, (name in wanted for name in CLOCK)

        def entry(_: int, frame: int, ended: int) -> int:
            if takes_frame:
                bound["frame"] = frame
            if takes_ended:
                bound["ended"] = bool(ended)
            try:
                function(**bound)
            except BaseException as error:  # it cannot unwind through machine code, so `push` raises it
                failures.append(error)
                return 0
            return 1

        return entry
