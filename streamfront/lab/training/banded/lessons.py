"""Batches: streams of scenes as spectra, cut into stretches."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples

Spectra = NDArray[np.complex64]

HOP = RATE // 50
TAPER = np.sin(np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP)).astype(np.float32)
STREAMS, FRAMES = 14, 40

Stretch = tuple[bool, Tensor, Tensor, Tensor]
"""One stream's part of a lesson."""
Course = Callable[[Generator], Iterator[Stretch]]
"""Makes a stream that never ends."""


class Lesson(NamedTuple):
    """A stretch of each stream, as `(frames, streams, ...)`. Spectra are a row of real parts and one of imaginary."""

    fresh: Tensor
    """Which streams begin here."""
    cues: Tensor
    mixture: Tensor
    speech: Tensor


def batches(course: Course, groups: int, rng: Generator) -> Iterator[Lesson]:
    """Groups of streams take turns, so that one batch is unlike the last."""
    turns = [[course(child) for child in rng.spawn(STREAMS)] for _ in range(groups)]
    for group in itertools.cycle(turns):
        fresh, *parts = zip(*map(next, group), strict=True)
        yield Lesson(torch.tensor(fresh), *(torch.stack(part, 1) for part in parts))


def stretches(fresh: bool, *scene: Tensor) -> Iterator[Stretch]:
    """A scene's cues, mixture and speech, less the frames at its end that fill no stretch."""
    for start in range(0, len(scene[0]) - FRAMES + 1, FRAMES):
        cues, mixture, speech = (part[start : start + FRAMES] for part in scene)
        yield fresh and not start, cues, mixture, speech


def spectra(samples: Samples) -> Spectra:
    """Frames of two hops, as the stages cut them."""
    return torch.fft.rfft(torch.from_numpy(samples).unfold(0, 2 * HOP, HOP) * torch.from_numpy(TAPER)).numpy()


def planar(spectra: Spectra) -> Tensor:
    return torch.from_numpy(np.stack([spectra.real, spectra.imag], axis=1))
