"""What a client asks for, checked against the server's limits before any stream is built from it."""

import functools
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from urllib.parse import parse_qsl

import numpy as np
from starlette.types import Scope

from streamfront import Config, ConfigError, Frames, Pipeline
from streamfront.core import snapshot
from streamfront.core.audio_format import AudioFormat
from streamfront.core.grid import Grid
from streamfront.core.plan import Plan
from streamfront.core.settings import Settings
from streamfront.core.stage import Stage
from streamfront.native.memory import footprint
from streamfront.presets.outputs import complete
from streamfront.protocol import ServiceError
from streamfront.stages.array.echo_filter import ArrayEchoFilter
from streamfront.stages.array.spectra import ArrayStage
from streamfront_server.runtime.place import Priced
from streamfront_server.runtime.warmup import COMPILER
from streamfront_server.settings import MIB, ServerSettings

MAX_SHARED_BYTES = 6 * MIB
"""A config's coefficients, which outlive its streams in the library's cache of plans."""

MAX_ECHO_BYTES = 3 * MIB
"""What a stream's echo canceller may have beside `max_state_bytes`: enough for 3 s of stereo at 48 kHz."""

MAX_ARRAY_BYTES = 16 * MIB
"""What an array's stages may have beside `max_state_bytes`: enough for eight microphones at 48 kHz."""

MAX_DESIGN_S = 2.0

_DECODING_COST = 10  # per input sample
_RESAMPLING_COST = 256  # per sample at the higher rate: 128 taps, at two phases

Q = TypeVar("Q", bound=Settings)
R = TypeVar("R")


@dataclass(frozen=True)
class Checked(Generic[R]):
    """A `Pipeline` or a `Listener` that is within the limits. Each push gives an `R`."""

    pipe: Any
    cost: float
    """Its estimated operations per second of audio."""
    values_per_s: float = 0
    """How many numbers its frames hold."""
    sample_bytes: int = 0
    """The input that it had before its snapshot, if it was restored."""

    @property
    def array_bytes(self) -> int:
        """What an array adds to its snapshot, for which a `restore` may be longer than `max_restore_bytes`."""
        return array_state_bytes(self.pipe._engine.plan, self.pipe.config)


def read_query(scope: Scope, model: type[Q]) -> Q:
    pairs = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
    try:
        for name, times in Counter(name for name, _ in pairs).items():
            if times > 1:
                raise ConfigError(f"the parameter {name[:80]!r} is given {times} times")
        return model(**dict(pairs))
    except ConfigError as error:
        raise ServiceError("bad_request", str(error)) from None


def build(config: Config, outputs: Sequence[str] | None, audio: AudioFormat, limits: ServerSettings) -> Checked[Frames]:
    """A new stream. Designing one can be slow, so call this off the event loop."""
    return price(config, outputs, audio, limits)[1]()


def price(
    config: Config, outputs: Sequence[str] | None, audio: AudioFormat, limits: ServerSettings
) -> Priced[Checked[Frames]]:
    cost = checked_cost(config := complete(config, outputs, audio), audio, limits)
    return cost, lambda: _checked(Pipeline(config, **dict(audio)), cost)


def price_snapshot(data: bytes, limits: ServerSettings) -> Priced[Checked[Frames]]:
    header, _ = snapshot.read(data)
    cost = snapshot_cost(header, limits)
    sample_bytes = header.received * header.format.sample_bytes + len(header.pending) // 2
    return cost, lambda: _checked(Pipeline.restore(data), cost, sample_bytes)


def snapshot_cost(header: snapshot.Header, limits: ServerSettings) -> float:
    """The cost of a pipeline's snapshot, if it is within the limits."""
    if header.ended:
        raise ServiceError("bad_snapshot", "the snapshot's stream has ended")
    try:
        return checked_cost(complete(header.config, None, header.format), header.format, limits)
    except ConfigError as error:
        raise ServiceError("bad_snapshot", f"the snapshot's config cannot be used: {error}") from None


def within(amount: float, limits: ServerSettings, limit: str, what: str, code: str = "over_limit") -> None:
    if amount > (most := getattr(limits, limit)):
        raise ServiceError(code, f"{what} is {amount:,.10g}; this server's {limit} is {most:,.10g}")


def _checked(pipe: Pipeline, cost: float, sample_bytes: int = 0) -> Checked[Frames]:
    return Checked(pipe, cost, pipe.layout.width / pipe.layout.grid.hop_s, sample_bytes)


def checked_cost(config: Config, audio: AudioFormat, limits: ServerSettings) -> float:
    """The cost of a completed config, if it is within the limits."""
    if config.files:
        raise ConfigError("a remote config may name no file; leave the model out to use the shipped one")
    _check_sizes(config, audio, limits)
    cost, state_bytes, rows = _needs(config, audio.analysis_rate, len(audio.microphones))
    cost += _DECODING_COST * audio.sample_rate * audio.channels
    if audio.sample_rate != audio.analysis_rate:
        cost += rows * _RESAMPLING_COST * max(audio.sample_rate, audio.analysis_rate)
    within(round(cost), limits, "max_cost", "the stream's cost in operations a second")
    within(state_bytes, limits, "max_state_bytes", "the stream's memory in bytes")
    return cost


def _check_sizes(config: Config, audio: AudioFormat, limits: ServerSettings) -> None:
    if audio.sample_rate < limits.min_sample_rate:
        message = f"sample_rate is {audio.sample_rate:,}; this server's min_sample_rate is {limits.min_sample_rate:,}"
        raise ServiceError("over_limit", message)
    within(audio.sample_rate, limits, "max_sample_rate", "sample_rate")
    within(audio.channels, limits, "max_channels", "channels")
    within(len(config.stages), limits, "max_stages", "the number of stages")
    named = {"bands": "max_bands", "channels": "max_bands", "particles": "max_particles"}
    for part in (config, *config.stages):
        for name, value in part:
            limit = "max_window_ms" if name.endswith("_ms") else named.get(name)
            if limit and isinstance(value, int | float):
                within(value, limits, limit, f"{getattr(part, 'type', 'config')}.{name}")


@functools.lru_cache(maxsize=256)
def _needs(config: Config, rate: int, microphones: int) -> tuple[float, int, int]:
    """A config's cost, its memory and its rows of input.

    The plan is made outside the library's cache, which refused ones would fill.
    """
    plan = _BudgetedPlan(config, rate, microphones)
    COMPILER.check(plan)
    allowed = min(_bytes_of(plan, ("echo_",)), MAX_ECHO_BYTES) + array_state_bytes(plan, config)
    return plan.cost, plan.state_bytes - allowed, plan.rows


def array_state_bytes(plan: Plan, config: Config) -> int:
    kinds = tuple(stage.type for stage in config.stages if isinstance(stage, ArrayStage | ArrayEchoFilter))
    return min(_bytes_of(plan, kinds), MAX_ARRAY_BYTES)


def _bytes_of(plan: Plan, kinds: tuple[str, ...]) -> int:
    """The memory of the stages whose types begin with one of these."""
    own = (slot for key, slot in plan.arrays.items() if key.partition(".")[2].startswith(kinds))
    return sum(footprint(slot.shape, slot.dtype) for slot in own)


class _BudgetedPlan(Plan):
    """Gives up part-way, since the cost of a config is known only once all of it has been designed."""

    def __init__(self, config: Config, rate: int, microphones: int) -> None:
        self._began = time.thread_time()
        super().__init__(config, rate, microphones)

    def add(self, key: str, stage: Stage, grid: Grid) -> None:
        super().add(key, stage, grid)
        distinct = {id(one.coefficient): one.coefficient for step in self.steps for one in step.arguments}
        if 4 * sum(map(np.size, distinct.values())) > MAX_SHARED_BYTES:
            raise ServiceError("over_limit", f"the config's coefficients take over {MAX_SHARED_BYTES // MIB} MiB")
        if time.thread_time() - self._began > MAX_DESIGN_S:
            raise ServiceError("over_limit", f"the config takes over {MAX_DESIGN_S:g} s to design")
