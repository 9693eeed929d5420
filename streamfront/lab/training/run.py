"""A training run: a network, its optimisers and its learning-rate schedule, and their checkpoint file."""

import pickle
from pathlib import Path
from typing import Any, NamedTuple, cast

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel

from streamfront.audio.writers.atomic import atomic_file
from streamfront.errors import ModelError
from streamfront.lab.training.soap import Soap

CHECKPOINT_VERSION = 1

_WEIGHT_DECAY = 0.05


class Network(nn.Module):
    """A stage's network in PyTorch. Checkpoints store its parameters' names and their order."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The weights as the model file holds them."""
        raise NotImplementedError

    def soap_rows(self, rows: int) -> int:
        """How many rows SOAP preconditions together, in a matrix that has `rows` of them."""
        return rows


class Schedule(NamedTuple):
    """A trapezoidal learning rate: a linear warm-up, a plateau, and a linear decay."""

    rate: float
    warmup_steps: int
    decay_share: float
    """The share of the steps over which the rate falls."""
    final_share: float
    """The last step's rate, as a share of `rate`."""
    soap_every: int = 1
    """Steps between updates of SOAP's covariances."""

    def at(self, step: int, steps: int) -> float:
        return self.rate * min(step / self.warmup_steps, 1, (1 - step / steps) / self.decay_share + self.final_share)


class Run:
    """A network and its optimisers: SOAP for each matrix, and Adam for the other parameters."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network, self.step, self._schedule = network, 0, schedule
        matrices = [p for p in network.parameters() if p.ndim == 2]
        self._soaps = [Soap(matrix, network.soap_rows(len(matrix)), schedule.soap_every) for matrix in matrices]
        self._adam = torch.optim.Adam([p for p in network.parameters() if p.ndim != 2], betas=(0.9, 0.99))
        self._average = AveragedModel(network)

    def learn(self, loss: Tensor, steps: int) -> None:
        """Take one of `steps` steps down the loss's gradient, which is clipped to unit norm."""
        self.step += 1
        self.network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0, error_if_nonfinite=True)
        self._adam.param_groups[0]["lr"] = rate = self._schedule.at(self.step, steps)
        self._adam.step()
        for soap in self._soaps:
            soap.step(rate, _WEIGHT_DECAY)

    def add_to_average(self) -> None:
        self._average.update_parameters(self.network)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The average's weights, or the latest if nothing was added to it."""
        return cast(Network, self._average.module if self._average.n_averaged else self.network).arrays()

    def save(self, path: Path) -> None:
        parts = [part.state_dict() for part in (self.network, self._adam, *self._soaps)]
        average = {"average": self._average.state_dict()} if self._average.n_averaged else {}
        with atomic_file(path) as file:
            torch.save({"version": CHECKPOINT_VERSION, "step": self.step, "parts": parts, **average}, file)

    def load(self, path: Path) -> None:
        try:
            saved = torch.load(path, weights_only=True)
            if saved["version"] != CHECKPOINT_VERSION:
                raise ValueError(f"it has version {saved['version']}, and this streamfront reads {CHECKPOINT_VERSION}")
            for part, state in zip((self.network, self._adam, *self._soaps), saved["parts"], strict=True):
                part.load_state_dict(state)
            if "average" in saved:
                self._average.load_state_dict(saved["average"])
            self.step = saved["step"]
        except (OSError, RuntimeError, ValueError, LookupError, TypeError, EOFError, pickle.UnpicklingError) as error:
            reason = str(error).partition("\n")[0][:200]
            raise ModelError(f"cannot go on from {path}; remove it to start afresh ({reason})") from None
