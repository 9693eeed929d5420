"""Batches for recurrent networks, which are trained by truncated backpropagation through time.

A stream is scene after scene, cut into chunks. A batch holds the next chunk of several streams, and the network's
state is carried from each of a stream's chunks to the next.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor

State = list[Tensor]
"""What a network carries between chunks. The last axis but one of each tensor has a row for each stream."""
Example = tuple[Tensor, ...]
"""A scene's input features, and then its targets, each with time as its first axis."""
Examples = Callable[[Generator], Iterator[Example]]
"""Gives the endless examples of one unbroken recording."""


class Batch(NamedTuple):
    """A chunk of each stream, as `(frames, streams, ...)` tensors."""

    state: State
    """Shared by the batches of these streams."""
    starts: Tensor
    """Which streams begin a new recording here."""
    features: Tensor
    targets: list[Tensor]

    def run(self, network: Any) -> Any:
        """The outputs of `network(features, state)`, whose next state is kept for the streams' next batch."""
        state = self.state or network.initial_state(len(self.starts))
        outputs, following = network(self.features, [part * ~self.starts[:, None] for part in state])
        self.state[:] = [part.detach() for part in following]
        return outputs


class Batching(NamedTuple):
    """How examples become batches."""

    streams: int
    frames: int
    """The rows of targets in a chunk."""
    continuation: Sequence[float]
    """Each stream draws one of these as the probability that a recording goes on into another scene."""

    def batches(self, examples: Examples, groups: int, rng: Generator) -> Iterator[Batch]:
        """Endless batches. Groups of streams take turns, so that a batch is unlike the one before it."""
        turns = [[self._chunks(examples, child) for child in rng.spawn(self.streams)] for _ in range(groups)]
        for group, state in itertools.cycle((group, State()) for group in turns):
            starts, *parts = zip(*map(next, group), strict=True)
            features, *targets = (torch.stack(part, 1) for part in parts)
            yield Batch(state, torch.tensor(starts), features, targets)

    def _chunks(self, examples: Examples, rng: Generator) -> Iterator[tuple[Any, ...]]:
        """One stream's chunks, each after whether it begins a recording. Frames that fill no chunk are dropped."""
        continuation = rng.choice(self.continuation)
        while True:
            for scene, example in enumerate(examples(rng)):
                rows = len(example[-1])
                parts = (part.split(self.frames * len(part) // rows)[: rows // self.frames] for part in example)
                for number, chunk in enumerate(zip(*parts, strict=True)):
                    yield scene == number == 0, *chunk
                if rng.random() > continuation:
                    break
