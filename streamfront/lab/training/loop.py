"""The training loop of every network. It runs on one core, and can stop and resume."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch

from streamfront.lab.training.run import Network, Run, Schedule
from streamfront.models import Model


@dataclass
class Task:
    """What one network is trained on, and how. The loop does not look inside a batch."""

    kind: str
    """The model's kind, by which its stage knows it."""
    network: Callable[[], Network]
    batches: Callable[[np.random.Generator], tuple[Iterator[Any], Iterator[Any]]]
    """Reads the data, and gives endless training batches, drawn with this generator, and held-out batches."""
    loss: Callable[[Any, Any], torch.Tensor]
    """The loss of the network on a batch. For held-out batches, `network.training` is false."""
    schedule: Schedule
    held_out_batches: int = 40
    checkpoint_every: int | Fraction = 500
    """Steps between checkpoints. The held-out loss is reported at each."""
    keep_checkpoint: bool = True
    """Whether the checkpoint stays once the model is saved, so that a later run can add steps."""
    analysis: Mapping[str, Any] = field(default_factory=dict)
    """The settings that the model's input signal must have."""
    options: Mapping[str, float] = field(default_factory=dict)
    """Those of the model file."""
    averaged_share: float = 0
    """The model is the mean of the checkpoints in this last share of the steps: stochastic weight averaging."""

    def train(self, output: Path, steps: int, seed: int, credit: str) -> None:
        """Train until `steps` are done, resuming from the checkpoint beside `output` if there is one, and save.

        On one machine, the same arguments give the same model, unless the run was interrupted.
        """
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        run, checkpoint = Run(self.network(), self.schedule), output.with_name(f"{output.name}.checkpoint")
        if checkpoint.exists():
            run.load(checkpoint)
            report(f"Going on from step {run.step}")
        if run.step < steps:
            self._fit(run, checkpoint, steps, np.random.default_rng([seed, run.step]))  # new scenes on resuming
        credit = f"{credit} {run.step} steps from seed {seed}.".strip()
        Model(self.kind, run.arrays(), self.analysis, credit, self.options).save(output)
        if not self.keep_checkpoint:
            checkpoint.unlink(missing_ok=True)

    def _fit(self, run: Run, checkpoint: Path, steps: int, rng: np.random.Generator) -> None:
        report("Reading the recordings")
        training, held_out = self.batches(rng)
        validation = [*islice(held_out, min(steps, self.held_out_batches))]
        torch.set_flush_denormal(True)
        try:
            for batch in islice(training, steps - run.step):
                run.learn(self.loss(run.network.train(), batch), steps)
                if run.step % self.checkpoint_every < 1 or run.step == steps:
                    if self.averaged_share and run.step >= (1 - self.averaged_share) * steps:
                        run.add_to_average()
                    run.save(checkpoint)
                    with torch.no_grad():
                        mean = np.mean([self.loss(run.network.eval(), one).item() for one in validation])
                    report(f"step {run.step} of {steps}: held-out loss {mean:.4f}")
        finally:
            torch.set_flush_denormal(False)


def report(line: str) -> None:
    """Print a line of progress on stderr."""
    print(line, file=sys.stderr, flush=True)
