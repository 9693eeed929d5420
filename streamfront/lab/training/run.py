"""A network part of the way through training, which can stop and go on."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from streamfront.audio.writers.atomic import atomic_file
from streamfront.errors import ModelError
from streamfront.lab.training.soap import Soap

CHECKPOINT_VERSION = 1

_DECAY = 0.05

N = TypeVar("N", bound=nn.Module)


class Schedule(NamedTuple):
    """The learning rate rises over some steps, holds, and then falls in a line to a share of itself."""

    rate: float
    rising_steps: int
    falling_share: float
    last_share: float
    every: int
    """How seldom SOAP looks at its covariances."""

    def at(self, step: int, steps: int) -> float:
        return self.rate * min(step / self.rising_steps, 1, (1 - step / steps) / self.falling_share + self.last_share)


class Run(Generic[N]):
    """A network and its optimisers. From a matrix's count of rows, `block` gives how many SOAP takes at a time."""

    def __init__(self, network: N, schedule: Schedule, block: Callable[[int], int]) -> None:
        self.network, self.step, self._schedule = network, 0, schedule
        self._soaps = [Soap(p, block(len(p)), schedule.every) for p in network.parameters() if p.ndim == 2]
        self._biases = torch.optim.Adam([p for p in network.parameters() if p.ndim == 1], betas=(0.9, 0.99))

    def learn(self, error: Tensor, steps: int) -> None:
        self.step += 1
        self.network.zero_grad()
        error.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)
        self._biases.param_groups[0]["lr"] = rate = self._schedule.at(self.step, steps)
        self._biases.step()
        for soap in self._soaps:
            soap.step(rate, _DECAY)

    def save(self, path: Path) -> None:
        parts = [part.state_dict() for part in (self.network, self._biases, *self._soaps)]
        with atomic_file(path) as file:
            torch.save({"version": CHECKPOINT_VERSION, "step": self.step, "parts": parts}, file)

    def load(self, path: Path) -> None:
        try:
            saved = torch.load(path, weights_only=True)
            if saved["version"] != CHECKPOINT_VERSION:
                raise ValueError(f"it has version {saved['version']}, and this streamfront reads {CHECKPOINT_VERSION}")
            for part, state in zip((self.network, self._biases, *self._soaps), saved["parts"], strict=True):
                part.load_state_dict(state)
            self.step = saved["step"]
        except (OSError, RuntimeError, ValueError, LookupError, TypeError, EOFError, pickle.UnpicklingError) as error:
            reason = str(error).partition("\n")[0][:200]
            raise ModelError(f"cannot go on from {path}; remove it to start afresh ({reason})") from None
