"""Running and timing the systems that are compared."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamfront.audio.resample import resample
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples

_TIMED_ROUNDS = 7


def in_hops(
    step: Callable[..., Samples], inputs: Sequence[Samples], hop: int, delay: int, rate: int, own_rate: int = RATE
) -> Samples:
    """Run a streaming peer over whole signals at `rate`, and return its output aligned with them.

    `step` takes one hop of each input. `hop` and the peer's `delay` are in samples at `own_rate`.
    """
    resampled = (resample(signal, rate, own_rate) for signal in inputs)
    hops = (np.pad(x, (0, delay + hop + -(len(x) + delay) % hop)).reshape(-1, hop) for x in resampled)
    return resample(np.concatenate([*map(step, *hops)])[delay:], own_rate, rate)[: len(inputs[0])]


def micros_per_hop(streams: Mapping[str, Callable[[], Iterable[Any]]], length: int) -> dict[str, float]:
    """Each stream's CPU time in µs for 10 ms of audio: the least of several rounds, in which the streams take turns.

    A stream is a function that returns a lazy run over `length` samples. Only the run is timed.
    """
    seconds = dict.fromkeys(streams, np.inf)
    for name in [*streams] * _TIMED_ROUNDS:
        run, started = streams[name](), time.thread_time()
        for _ in run:
            pass
        seconds[name] = min(seconds[name], time.thread_time() - started)
    return {name: 1e6 * taken * HOP / length for name, taken in seconds.items()}
